"""The VLAN id that each connection has on each of its links."""

from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import chain

from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.control.model.record import Record
from provisioner_app.core.graph.topology import Topology

Label = tuple[int, int]  # A link's index and a VLAN id on it.


def labels(record: Record, topology: Topology) -> set[Label]:
    return {*record.vlans_by_link.items(), *_backup_labels(record, topology)}


def _backup_labels(record: Record, topology: Topology) -> Iterator[Label]:
    if record.backup_vlans or record.return_vlans:
        backup, own = map(topology.between_switches, (record.backup_path, record.route))
        yield from zip(backup.links, record.backup_vlans, strict=False)
        yield from zip(own.links, record.return_vlans, strict=False)


class Vlans:
    """Ids are used round-robin, so that packets in flight do not reach an id's next owner."""

    def __init__(self, topology: Topology, first: int, last: int) -> None:
        self.in_use: list[set[int]] = [set() for _ in topology.ledger_links]
        self.range, self.count = (first, last), last - first + 1
        self._topology = topology
        self._first, self._last = first, last
        self._next = [first] * len(topology.ledger_links)

    def add(self, record: Record) -> None:
        for link, vlan in labels(record, self._topology):
            self.in_use[link].add(vlan)

    def remove(self, record: Record) -> None:
        for link, vlan in labels(record, self._topology):
            self.in_use[link].remove(vlan)

    def move_past(self, taken: Iterable[Label]) -> None:
        """Advance the round-robin. `free` does not, so that a dry run leaves no trace."""
        for link, vlan in taken:
            self._next[link] = vlan + 1 if self._first <= vlan < self._last else self._first

    def carry_on_from(self, old: "Vlans", indices: Mapping[int, int]) -> None:
        """Go on with another topology's round-robin. `indices` maps its links to these."""
        for was, link in indices.items():
            self._next[link] = old._next[was]

    def free(self, link: int, given_up: Set[Label]) -> Iterator[int]:
        """The ids for one change to pick from, in turn. Raises once there are no more.

        An id `given_up` in the same change is the last resort: its old flows are still in use.
        """
        start = self._next[link]
        in_turn = chain(range(start, self._last + 1), range(self._first, start))
        yield from (vlan for vlan in in_turn if vlan not in self.in_use[link])
        yield from (vlan for other, vlan in given_up if other == link)
        raise NotInstalledError(f"link {self._topology.ledger_links[link].id} has no VLAN id left")
