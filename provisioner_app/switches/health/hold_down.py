"""The hold-down timer that keeps a flapping link or port down."""

from collections.abc import Mapping
from typing import Generic, TypeVar

K = TypeVar("K")


class HoldDown(Generic[K]):
    """A key is down while it is in `faulty`, and for `hold_s` after its fault has cleared."""

    def __init__(self, hold_s: float) -> None:
        self.faulty: set[K] = set()
        self._hold_s = hold_s
        self._up_at: dict[K, float] = {}

    def clear_fault(self, key: K, now: float) -> None:
        if key in self.faulty:
            self.faulty.remove(key)
            self._up_at[key] = now + self._hold_s

    def rename(self, keys: Mapping[K, K]) -> None:
        """Give each key its new name, and forget those that have none."""
        self.faulty = {keys[key] for key in self.faulty if key in keys}
        self._up_at = {keys[key]: at for key, at in self._up_at.items() if key in keys}

    def down(self, now: float) -> frozenset[K]:
        self._up_at = {key: at for key, at in self._up_at.items() if at > now}
        return frozenset(self.faulty | self._up_at.keys())
