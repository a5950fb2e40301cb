"""The path LP as a covering problem: the cheapest pieces that meet the needs of several links."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from provisioner_app.core.decide.throttling import Piece
from provisioner_app.policies.solvers.simplex import cheapest_cover

Column = tuple[float, int, int, int]  # A `Piece`, then a bit mask of the needs that it helps meet.


def columns_of(pieces_by_need: Iterable[Iterable[Piece]]) -> list[Column]:
    """A column for each distinct piece, given the pieces on the link of each need."""
    covers: dict[Piece, int] = {}
    for row, pieces in enumerate(pieces_by_need):
        for piece in pieces:
            covers[piece] = covers.get(piece, 0) | 1 << row
    return [(*piece, cover) for piece, cover in covers.items()]


def cheapest_reductions(
    needs: Sequence[int], columns: Iterable[Column]
) -> Mapping[int, int] | None:
    """The reductions in bit/s, by connection id. None if the built-in simplex gives up."""
    prices, keys, widths, covers = zip(*_usable(needs, columns), strict=True)
    amounts = cheapest_cover(needs, prices, widths, covers)
    if amounts is None:
        return None
    reductions: Counter[int] = Counter()
    for key, amount in zip(keys, amounts, strict=True):
        if amount:
            reductions[key] += amount
    return reductions


def _usable(needs: Sequence[int], columns: Iterable[Column]) -> list[Column]:
    """Of the columns with the same mask, keep the cheapest that add up to its largest need."""
    left: dict[int, int] = {}
    usable = []
    for column in sorted(columns):
        _, _, width, cover = column
        if cover not in left:
            left[cover] = max(need for row, need in enumerate(needs) if cover >> row & 1)
        if left[cover] > 0:
            left[cover] -= width
            usable.append(column)
    return usable
