"""What was seen of the network."""

from dataclasses import dataclass, field
from ipaddress import IPv4Address
from typing import NamedTuple

from provisioner_app.core.graph.topology import End


class SeenPort(NamedTuple):
    """`name` is None if it would not tell this port from the others."""

    number: int
    name: str | None
    up: bool
    speed_bps: int


@dataclass
class SeenSwitch:
    dpid: int
    bridge: str
    ports: dict[int, SeenPort]
    hostname: str = ""
    ovsdb: str | None = None


@dataclass
class Survey:
    switches: dict[int, SeenSwitch] = field(default_factory=dict)
    heard: dict[End, set[End]] = field(default_factory=dict)  # Per port, whose probes came in.
    hosts: dict[End, set[IPv4Address]] = field(default_factory=dict)  # Those that answered a scan.
    notes: list[str] = field(default_factory=list)
