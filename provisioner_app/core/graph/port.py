"""Where customers plug in, and which of a port's frames a circuit takes."""

from dataclasses import dataclass
from functools import cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from itertools import product
from typing import Literal

Prefix = IPv4Network | IPv6Network
Vlan = int | Literal["untagged", "all", "auto"]
"""The frames at one end of a circuit. The controller turns `auto` into a free id."""

TAG_TYPES = DOT1Q, DOT1AD = 0x8100, 0x88A8
ANY_ADDRESS = ("0.0.0.0/0", "::/0")


@dataclass(frozen=True, slots=True)
class Port:
    """A customer's port. `Topology` fills in `node` and `link`, and `number` if that is 0.

    A node's default port has no name. A named port's capacity is that of the access link with index
    `link`. `tpid` is the type of VLAN tag on the frames that leave the port, if that matters.
    """

    name: str = ""
    number: int = 0
    interface: str | None = None
    capacity_bps: int | None = None
    prefixes: tuple[str, ...] = ANY_ADDRESS
    node: str = ""
    link: int | None = None
    tpid: int | None = None

    @property
    def id(self) -> str:
        return port_id(self.node, self.name)

    def networks(self, version: int) -> tuple[Prefix, ...]:
        """The port's prefixes of IP version 4 or 6."""
        return _networks(self.prefixes, version)

    def shares_ip_version(self, other: "Port") -> bool:
        return any(self.networks(version) and other.networks(version) for version in (4, 6))

    def cannot_tell(self, one: "Port", other: "Port") -> bool:
        """Whether a packet that comes in here could be meant for either of two ports."""
        return bool(one.name or other.name) and any(  # Default ports never overlap each other.
            ours.overlaps(theirs)
            for version in (4, 6)
            if self.networks(version)
            for ours, theirs in product(one.networks(version), other.networks(version))
        )


def port_id(node: str, name: str | None) -> str:
    """A port's id in paths, contracts and messages: Oslo:acme, or Oslo for the default port."""
    return f"{node}:{name}" if name else node


@cache
def _networks(prefixes: tuple[str, ...], version: int) -> tuple[Prefix, ...]:
    return tuple(each for each in map(ip_network, prefixes) if each.version == version)
