"""Guards: flows that drop customers' frames which a later switch would treat as control traffic.

Open vSwitch looks for BFD, CFM, LACP, spanning tree and LLDP before it looks at any flow, and
ignores the VLAN tag (`process_special` in its ofproto-dpif-xlate.c). So such a frame must be
dropped before it gets onto a link. The switches' own frames never meet a flow.
"""

import re
from collections.abc import Iterator

from provisioner_app.switches.ovsdb.inventory import Bridge, Interface
from provisioner_app.switches.rules.entries import LLDP, FlowKey, flow_key
from provisioner_app.switches.rules.fragments import FIRST
from provisioner_app.switches.rules.protocol_numbers import IP_TYPES, PROTOCOLS

DEFAULT_BFD_MAC = "00:23:20:00:00:01"  # Open vSwitch's default, which a customer may use too.
PRIVATE_BFD_MAC = "02:50:52:bf:d0:01"  # The address that the manual recommends.

_BFD_PORT, _BFD_TTL = 3784, 255
_CFM_MAC, _EXTENDED_CFM_MAC = "01:80:c2:00:00:30", "01:23:20:00:00:30"
_SPANNING_TREE_MAC, _LACP = "01:80:c2:00:00:00", 0x8809
_MAC = re.compile(r"[0-9a-f]{1,2}(:[0-9a-f]{1,2}){5}")
# Only circuits carry what is not IP, and our own LLDP probes must win over a guard.
_ABOVE_CIRCUITS, _ABOVE_ALL = 550, 30_000

WITHOUT_OVSDB = frozenset(
    {flow_key(_ABOVE_ALL, eth_dst=mac) for mac in (DEFAULT_BFD_MAC, PRIVATE_BFD_MAC)}
    | {flow_key(_ABOVE_CIRCUITS, eth_dst=mac) for mac in (_CFM_MAC, _EXTENDED_CFM_MAC)}
)
"""The guards for a switch whose set-up cannot be read: the addresses it most likely listens to."""


def guards_for(interface: Interface, bridge: Bridge | None) -> Iterator[FlowKey]:
    """Match the frames that this end of a link would consume as its own control traffic."""
    if interface.is_on("bfd:enable"):
        yield from _bfd_guards(bfd_listens_to(interface))
    if "cfm_mpid" in interface.settings:
        extended = interface.is_on("other_config:cfm_extended")
        yield flow_key(_ABOVE_CIRCUITS, eth_dst=_EXTENDED_CFM_MAC if extended else _CFM_MAC)
    if interface.is_on("lldp:enable"):
        yield flow_key(_ABOVE_CIRCUITS, eth_type=LLDP)
    if interface.has_lacp:
        yield flow_key(_ABOVE_CIRCUITS, eth_type=_LACP)
    if bridge and bridge.spanning_tree:
        yield flow_key(_ABOVE_CIRCUITS, eth_dst=_SPANNING_TREE_MAC)


def bfd_listens_to(interface: Interface) -> str | None:
    """The MAC address at which an interface accepts BFD, or None if it accepts BFD at any."""
    return _mac(interface.settings.get("bfd:bfd_remote_dst_mac", ""))


def bfd_sends_to(interface: Interface) -> str:
    return _mac(interface.settings.get("bfd:bfd_local_dst_mac", "")) or DEFAULT_BFD_MAC


def _bfd_guards(mac: str | None) -> Iterator[FlowKey]:
    if mac and mac != "ff:ff:ff:ff:ff:ff":  # A guard on broadcasts would stop ARP.
        yield flow_key(_ABOVE_ALL, eth_dst=mac)
        return
    udp = {"eth_type": IP_TYPES[4], "ip_proto": PROTOCOLS[4]["udp"]}
    yield flow_key(_ABOVE_ALL, **udp, udp_dst=_BFD_PORT)
    # BFD can see the UDP port of a first fragment, and a flow cannot. But BFD accepts only this
    # TTL, so match on that.
    yield flow_key(_ABOVE_ALL, **udp, ip_frag=FIRST, nw_ttl=_BFD_TTL)


def _mac(text: str) -> str | None:
    """A MAC address as switches report it. Like Open vSwitch, treat an invalid one as unset."""
    found = _MAC.match(text.strip().lower())
    octets = bytes(int(each, 16) for each in found[0].split(":")) if found else b""
    return octets.hex(":") if any(octets) else None
