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


_BY_CLASS: dict[str, dict[str, Any]] = {
    "Constraints": {"barred": _renamed("excluded"), "max_hops": property(_max_hops)},
    "Connection": {
        "degraded": _renamed("throttled"),
    },
    "Network": {
        "barred": _renamed("excluded"),
        "degradable_bps": _renamed("throttleable_bps"),
        "degraded_on": _renamed("throttled_on"),
        "too_narrow": _renamed("mtu_too_small"),
        "too_narrow_for": _renamed("mtu_too_small_for"),
        "unfit": _renamed("misconfigured"),
    },
}


def with_released_names(kind: T) -> T:
    for name, attribute in _BY_CLASS[kind.__name__].items():
        setattr(kind, name, attribute)
    return kind
