"""What discovery found: switches, ports, cables and hosts."""

from dataclasses import dataclass, field
from ipaddress import IPv4Address
from typing import NamedTuple

from provisioner_app.core.graph.topology import End


class SeenPort(NamedTuple):
    """`name` is None unless it identifies this port uniquely on its switch."""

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
class Findings:
    switches: dict[int, SeenSwitch] = field(default_factory=dict)
    # For each port, the ports whose LLDP probes arrived at it.
    probes_from: dict[End, set[End]] = field(default_factory=dict)
    # For each port, the addresses that answered an ARP scan.
    hosts: dict[End, set[IPv4Address]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
