"""Demands between nodes, checked and summed by pair."""

import math
from collections.abc import Iterable, Iterator, Mapping

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.draft import Entry, known_end

# A place in the file, a source, and its demands by destination.
DemandRow = tuple[str | int, str, Mapping[str, object]]


class Demands(Mapping[tuple[str, str], float]):
    """Weights above zero by (source, destination), nested by source to save memory."""

    def __init__(self, rows: Iterable[DemandRow]) -> None:
        self.by_source: dict[str, dict[str, float]] = {}
        for place, source, demands in rows:
            sums = self.by_source.setdefault(source, {})
            with within(place):
                for target, value in demands.items():
                    if (demand := checked_demand(value)) and target != source:
                        sums[target] = sums.get(target, 0.0) + demand

    def __getitem__(self, pair: tuple[str, str]) -> float:
        return self.by_source[pair[0]][pair[1]]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        # Sorted, so that a seed gives the same draws however the file is ordered.
        return (
            (near, far) for near in sorted(self.by_source) for far in sorted(self.by_source[near])
        )

    def __len__(self) -> int:
        return sum(map(len, self.by_source.values()))


def demand_rows(entries: Iterable[Entry], names: Mapping[str, str]) -> Iterator[DemandRow]:
    """A draft's demands, between the named nodes."""
    for entry in entries:
        with within(entry.place):
            source, target = known_end(entry, "source", names), known_end(entry, "target", names)
        yield entry.place, source, {target: entry.fields["value"]}


def checked_demand(value: object) -> float:
    try:
        number = value if isinstance(value, float) else float(str(value))
    except ValueError:
        number = math.nan
    if not 0 <= number <= 1e30:
        raise InputError(f"the demand {quoted(value)} is not a number from 0 to 1e30")
    return number
