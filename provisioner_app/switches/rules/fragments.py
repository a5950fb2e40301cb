"""The flows by which the fragments of a UDP datagram find the connection that its port belongs to.

Only a datagram's first fragment has ports. Conntrack puts the fragments together, and the kernel
datapath then goes on with the whole datagram, which the ordinary flows match.

The userspace datapath hands the fragments back one by one, and tells the ports of the first alone.
But all get the mark of the conntrack entry, which is set by whichever fragment completes the
datagram. So it is put together twice. From the first time the later fragments are kept, to wait in
a third zone. From the second time the first fragment is kept, and completes them with a mark.
"""

from collections.abc import Iterator

from provisioner_app.switches.rules.entries import Actions, Match

FOR_LATER, FOR_FIRST, MARKED = 0x5052, 0x5053, 0x5054  # Conntrack zones.

_UDP = 17
_TRACKED, _NEW = 0x20, 0x01  # Bits of ct_state.
# Values of ip_frag, as a switch reports them: with no mask where both of its bits count.
_ANY_FRAGMENT, FIRST, _LATER, _NOT_LATER = (1, 1), 1, 3, (0, 2)


def reassembly() -> Iterator[tuple[Match, Actions]]:
    """What all of a pair's UDP port matches share. No packet fits two of these."""
    untracked: Match = {"ct_state": (0, _TRACKED), "ip_frag": _ANY_FRAGMENT}
    yield untracked, (("track", FOR_LATER), ("track", FOR_FIRST))
    yield {"ct_zone": FOR_LATER, "ip_frag": _LATER}, (("track", MARKED),)
    yield {"ct_zone": FOR_LATER, "ip_frag": _NOT_LATER}, ()
    yield {"ct_zone": FOR_FIRST, "ip_frag": _LATER}, ()
    yield {"ct_zone": FOR_FIRST, "ip_frag": FIRST}, (("mark", 0),)


def marking(side: str, port: int | None, mark: int) -> tuple[Match, Actions]:
    """For datagrams with this "src" or "dst" port, or any. It must win over the shared flows."""
    state = _TRACKED | _NEW  # Nothing is committed in this zone, so every datagram is new.
    first = {"ct_zone": FOR_FIRST, "ip_frag": FIRST, "ct_state": (state, state)}
    ports = {f"ct_tp_{side}": port} if port else {}
    return first | {"ct_nw_proto": _UDP, **ports}, (("mark", mark),)


def marked(mark: int) -> Match:
    return {"ct_zone": MARKED, "ct_mark": mark}
