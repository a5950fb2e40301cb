"""Which pieces of rate to cut so that several links each get what they need."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from provisioner_app.core.decide.throttling import Piece
from provisioner_app.policies.solvers.simplex import cheapest_cover

Good = tuple[float, int, int, int]
"""A piece, and a bit for each need that cutting it meets: (price, id, width, bits)."""


def goods_among(pieces_by_need: Iterable[Iterable[Piece]]) -> list[Good]:
    """Each piece once, with the needs on whose links it lies."""
    covers: dict[Piece, int] = {}
    for row, pieces in enumerate(pieces_by_need):
        for piece in pieces:
            covers[piece] = covers.get(piece, 0) | 1 << row
    return [(*piece, cover) for piece, cover in covers.items()]


def cheapest_cuts(needs: Sequence[int], goods: Iterable[Good]) -> Mapping[int, int] | None:
    """The bit/s to cut, by connection id. None if the built-in simplex cannot tell."""
    prices, keys, widths, covers = zip(*_usable(needs, goods), strict=True)
    amounts = cheapest_cover(needs, prices, widths, covers)
    if amounts is None:
        return None
    cuts: Counter[int] = Counter()
    for key, amount in zip(keys, amounts, strict=True):
        if amount:
            cuts[key] += amount
    return cuts


def _usable(needs: Sequence[int], goods: Iterable[Good]) -> list[Good]:
    """Of the goods that meet the same needs, only the cheapest up to the largest can be used."""
    left: dict[int, int] = {}
    usable = []
    for good in sorted(goods):
        _, _, width, cover = good
        if cover not in left:
            left[cover] = max(need for row, need in enumerate(needs) if cover >> row & 1)
        if left[cover] > 0:
            left[cover] -= width
            usable.append(good)
    return usable
