"""The flows by which the fragments of a UDP datagram find the connection that its port belongs to.

Only a datagram's first fragment has ports. Conntrack puts the fragments together, and the kernel
datapath then goes on with the whole datagram, which the ordinary flows match.

The userspace datapath hands the fragments back one by one, and only the first shows the ports. But
all of them get the conntrack mark that is set by the fragment which completes the datagram. So the
first fragment must be made to arrive last, which takes three zones:

1. FOR_LATER reassembles one copy. Only its later fragments are kept, and they wait in MARKED.
2. FOR_FIRST reassembles a second copy. Only its first fragment is kept.
3. That fragment's port selects a mark. It completes the datagram in MARKED, which marks them all.
"""

from collections.abc import Iterator

from provisioner_app.switches.rules.entries import Actions, Match
from provisioner_app.switches.rules.protocol_numbers import PROTOCOLS

FOR_LATER, FOR_FIRST, MARKED = 0x5052, 0x5053, 0x5054  # Conntrack zones.

_TRACKED, _NEW = 0x20, 0x01  # Bits of ct_state.
# Values of ip_frag, as a switch reports them: with no mask where both of its bits count.
_ANY_FRAGMENT, FIRST, _LATER, _NOT_LATER = (1, 1), 1, 3, (0, 2)


def reassembly() -> Iterator[tuple[Match, Actions]]:
    """The flows that all UDP matches between two ports share. No packet matches two of them."""
    untracked: Match = {"ct_state": (0, _TRACKED), "ip_frag": _ANY_FRAGMENT}
    yield untracked, (("track", FOR_LATER), ("track", FOR_FIRST))
    yield {"ct_zone": FOR_LATER, "ip_frag": _LATER}, (("track", MARKED),)
    yield {"ct_zone": FOR_LATER, "ip_frag": _NOT_LATER}, ()
    yield {"ct_zone": FOR_FIRST, "ip_frag": _LATER}, ()
    yield {"ct_zone": FOR_FIRST, "ip_frag": FIRST}, (("mark", 0),)


def marking(side: str, port: int | None, mark: int) -> tuple[Match, Actions]:
    """The flow that marks datagrams with this "src" or "dst" port, or with any port if None.

    Its priority must be above that of the `reassembly` flows.
    """
    state = _TRACKED | _NEW  # Nothing is committed in this zone, so every datagram is new.
    first = {"ct_zone": FOR_FIRST, "ip_frag": FIRST, "ct_state": (state, state)}
    ports = {f"ct_tp_{side}": port} if port else {}
    return first | {"ct_nw_proto": PROTOCOLS[4]["udp"], **ports}, (("mark", mark),)


def marked(mark: int) -> Match:
    return {"ct_zone": MARKED, "ct_mark": mark}
