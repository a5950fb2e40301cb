"""Which packets belong to a connection."""

from typing import Literal, NamedTuple


class PacketMatch(NamedTuple):
    """With no field, all IP traffic between two nodes. `port` is the destination's."""

    protocol: Literal["tcp", "udp", "icmp"] | None = None
    port: int | None = None
    vlan: int | None = None


ALL_IP = PacketMatch()
