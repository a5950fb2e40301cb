"""Attributes of public classes, under the names that they were released with.

They are added at run time, so mypy does not know them, and refuses them in our own code.
"""

from operator import attrgetter
from typing import Any, TypeVar

T = TypeVar("T", bound=type)


def _renamed(path: str) -> property:
    owner, _, name = path.rpartition(".")

    def assign(self: object, value: Any) -> None:
        setattr(attrgetter(owner)(self) if owner else self, name, value)

    return property(attrgetter(path), assign, doc=f"The released name of `{path}`.")


def _max_hops(constraints: Any) -> int | None:
    return next((each.total for each in constraints.budgets if each.per_link is None), None)


def _fixed_end_s(contract: Any) -> float | None:
    term = contract.term
    follows_from_length = term.open_ended or term.end_s == term.start_s + term.length_s
    return None if follows_from_length and not contract.transfer else term.end_s


_BY_CLASS: dict[str, dict[str, Any]] = {
    "Constraints": {"barred": _renamed("excluded"), "max_hops": property(_max_hops)},
    "Connection": {
        "degraded": _renamed("throttled"),
        "links": _renamed("route.links"),
    },
    "Contract": {
        "asked_s": property(lambda self: self.term.asked_s if self.order.is_timed else None),
        "created_s": _renamed("term.asked_s"),
        "end_s": _renamed("expires_at"),
        "fixed_end_s": property(_fixed_end_s),
        "latest_end_s": _renamed("term.end_s"),
        "open_ended": _renamed("term.open_ended"),
        "overlaps": lambda self, other: self.term.overlaps(other.term),
        "remaining_s": _renamed("term.remaining_s"),
        "start_by_s": property(lambda self: self.term.start_by_s if self.order.is_timed else 0.0),
    },
    "Network": {
        "barred": _renamed("excluded"),
        "closed": _renamed("links.excluded"),
        "closed_to": _renamed("always_excluded"),
        "connections_per_link": _renamed("capacity.connections_per_link"),
        "crowded": _renamed("capacity.out_of_vlans"),
        "degradable_bps": _renamed("capacity.throttleable_bps"),
        "degraded_on": _renamed("capacity.throttled_on"),
        "displaced": _renamed("recovery.displaced"),
        "down": _renamed("links.down"),
        "drained": _renamed("links.drained"),
        "free_bps": _renamed("capacity.free_bps"),
        "loosened": _renamed("capacity.freed"),
        "needed_by_bookings": _renamed("promised_to_others"),
        "offered": _renamed("demand.count"),
        "on_link": _renamed("capacity.on_link"),
        "recent": _renamed("demand.recent"),
        "room_on": _renamed("capacity.room_on"),
        "too_narrow": _renamed("links.mtu_too_small"),
        "too_narrow_for": _renamed("links.mtu_too_small_for"),
        "unfit": _renamed("links.misconfigured"),
        "unimproved": _renamed("recovery.no_better_path"),
        "unplaced": _renamed("recovery.no_path"),
        "unreachable": _renamed("links.unreachable"),
        "waiting": _renamed("recovery.waiting"),
        "widest_bps": _renamed("topology.widest_bps"),
    },
}


def with_released_names(kind: T) -> T:
    for name, attribute in _BY_CLASS[kind.__name__].items():
        setattr(kind, name, attribute)
    return kind
