"""Which packets belong to a connection."""

from typing import Literal, NamedTuple


class PacketMatch(NamedTuple):
    """With no field set, it matches all IP traffic. `port` is the destination TCP or UDP port."""

    protocol: Literal["tcp", "udp", "icmp"] | None = None
    port: int | None = None
    vlan: int | None = None

    @property
    def specificity(self) -> int:
        """Where two IP matches overlap, the higher one gets the packets."""
        return bool(self.protocol) + bool(self.port)

    def overlaps(self, other: "PacketMatch", same_way: bool) -> bool:
        """Whether an IP packet between the same two customers' ports can fit both matches.

        If the connections run in opposite directions, different values of `port` do not keep them
        apart: a reply from one match's port may be addressed to the other's.

        >>> web, mail = PacketMatch("tcp", 80), PacketMatch("tcp", 25)
        >>> web.overlaps(ALL_IP, True), web.overlaps(mail, True), web.overlaps(mail, False)
        (True, False, True)
        """
        if self.protocol and other.protocol and self.protocol != other.protocol:
            return False
        return not (self.port and other.port and same_way) or self.port == other.port


ALL_IP = PacketMatch()
