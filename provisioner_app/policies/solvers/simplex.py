"""A dual simplex for the path LP, which has a few rows and a matrix of zeros and ones.

Building a solver's model takes far longer than solving one this small. Pivots are 1 or -1 unless
connections leave the path and join it again, and then nearly always 2 or -2. With those, the
arithmetic on rates is exact and needs no tolerances. Anything else is left to a general solver.
"""

from collections.abc import Sequence
from math import ceil, frexp, inf

_PIVOTS_PER_ROW = 20


def cheapest_cover(
    needs: Sequence[int], prices: Sequence[float], widths: Sequence[int], covers: Sequence[int]
) -> list[int] | None:
    """How much to take of each piece so that every need is met at the least cost.

    Piece j costs `prices[j]` a unit, has `widths[j]` units, and each unit counts toward every need
    i whose bit is set in `covers[j]`. Fractions are rounded up, and ties go to the pieces listed
    first. None if there is no answer or a general solver is needed. A pivot is O(needs × pieces).

    >>> cheapest_cover([5, 3], prices=[2, 2, 3], widths=[9, 9, 9], covers=[0b01, 0b10, 0b11])
    [2, 0, 3]
    """
    tableau = _Tableau(needs, prices, widths, covers)
    for _ in range(_PIVOTS_PER_ROW * len(needs) + 1):
        row, gap = tableau.worst_row()
        if not gap:
            amounts = [*map(ceil, tableau.values[: len(prices)])]
            return amounts if tableau.whole or _meets(needs, amounts, covers) else None
        if not tableau.close(row, gap):
            break
    return None


def _meets(needs: Sequence[int], amounts: Sequence[int], covers: Sequence[int]) -> bool:
    """Halves of numbers near 2**53 are not exact, so an answer that used any is checked."""
    taken = [(amount, cover) for amount, cover in zip(amounts, covers, strict=True) if amount]
    return all(
        sum(amount for amount, cover in taken if cover >> row & 1) >= need
        for row, need in enumerate(needs)
    )


class _Tableau:
    """Columns are the pieces, then a surplus for each need. Non-basic columns are at a bound."""

    def __init__(
        self,
        needs: Sequence[int],
        prices: Sequence[float],
        widths: Sequence[int],
        covers: Sequence[int],
    ) -> None:
        self.rows: list[list[float]] = []
        for row in range(len(needs)):
            bit = 1 << row
            self.rows.append([-1 if cover & bit else 0 for cover in covers])
            self.rows[row] += [int(other == row) for other in range(len(needs))]
        self.basis = [*range(len(covers), len(covers) + len(needs))]
        self.values: list[float] = [*[0] * len(covers), *[-need for need in needs]]
        self.upper: list[float] = [*widths, *[inf] * len(needs)]
        self.reduced = [*prices, *[0.0] * len(needs)]
        self.whole = True

    def worst_row(self) -> tuple[int, float]:
        """The row whose basic value is furthest out of bounds, and the change that it needs."""
        worst, worst_gap = 0, 0.0
        for row, column in enumerate(self.basis):
            value, upper = self.values[column], self.upper[column]
            gap = -value if value < 0 else upper - value if value > upper else 0
            if gap and abs(gap) > abs(worst_gap):
                worst, worst_gap = row, gap
        return worst, worst_gap

    def close(self, row: int, gap: float) -> bool:
        """Move the columns that help most cheaply until the gap is closed; pivot on the last."""
        values, reduced, leaving = self.values, self.reduced, self.basis[row]
        helpful = [
            (abs(reduced[column] / entry), column)
            for column, entry in enumerate(self.rows[row])
            if entry and (entry * gap > 0) == (values[column] > 0) and column != leaving
        ]
        helpful.sort()
        left = abs(gap)
        for _, column in helpful:
            size, width = abs(self.rows[row][column]), self.upper[column]
            direction = -1 if values[column] else 1
            if width * size < left:
                self._move(column, direction * width)
                left -= width * size
                continue
            if size != 1:
                if frexp(size)[0] != 0.5:  # Not a power of two.
                    return False
                self.whole = False
                left /= size
            self._move(column, direction * left)
            self._pivot(row, column)
            return True
        return False

    def _move(self, column: int, change: float) -> None:
        values = self.values
        values[column] += change
        for entries, basic in zip(self.rows, self.basis, strict=True):
            if entries[column]:
                values[basic] -= entries[column] * change

    def _pivot(self, row: int, column: int) -> None:
        lead = self.rows[row]
        if (pivot := lead[column]) != 1:
            inverse = -1 if pivot == -1 else 1 / pivot
            lead = self.rows[row] = [entry * inverse for entry in lead]
        nonzero = [(other, entry) for other, entry in enumerate(lead) if entry]
        for entries in (*self.rows, self.reduced):
            if entries is not lead and (factor := entries[column]):
                for other, entry in nonzero:
                    entries[other] -= factor * entry
        self.basis[row] = column
