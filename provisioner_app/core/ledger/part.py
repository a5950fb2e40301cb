"""How the ledger is copied, so that a dry run cannot change the real one."""

from typing import Any, Self


class Part:
    """A part of the ledger. `copy` finds its attributes by itself, so none can be forgotten.

    An attribute is copied if it has a `copy` method, and so are the items of a list or dict that
    have one. Any other attribute is shared with the copy, and so must never be changed in place.
    """

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            setattr(twin, name, _copy_of(value) if hasattr(value, "copy") else value)
        return twin


def _copy_of(value: Any) -> Any:
    # The items of a container are all of one type, so it is enough to test the first.
    if type(value) is list and value and hasattr(value[0], "copy"):
        return [each.copy() for each in value]
    if type(value) is dict and value and hasattr(next(iter(value.values())), "copy"):
        return {key: each.copy() for key, each in value.items()}
    return value.copy()
