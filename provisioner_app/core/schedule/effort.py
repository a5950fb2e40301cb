"""The bound on the work of one decision. The core reads no clock, so work is counted in steps."""

STEPS = 40_000  # A step is about a microsecond or two, such as looking at one connection.


class Effort:
    """What a decision may still spend. A search that finds nothing left takes a shortcut.

    >>> effort = Effort(steps=10)
    >>> effort.spend(10), effort.was_cut_short, effort.spend(1), effort.was_cut_short
    (True, False, False, True)
    """

    def __init__(self, steps: int = STEPS) -> None:
        self._left = steps
        self.was_cut_short = False

    def spend(self, steps: int) -> bool:
        """Count work that is about to be done. False if it must be left out instead."""
        if self._left <= 0:
            self.was_cut_short = True
            return False
        self._left -= steps
        return True

    def count(self, steps: int) -> None:
        """Count work that cannot be left out."""
        self._left -= steps
