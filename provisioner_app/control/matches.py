"""Which packets the live connections claim, so that no two claim the same."""

from collections import defaultdict
from collections.abc import Hashable
from itertools import count

from provisioner_app.control.record import Record
from provisioner_app.core.errors import InputError
from provisioner_app.formats.request import ConnectionRequest, Match

MAX_CONNECTIONS_PER_PAIR = 16_384  # Each takes one OpenFlow priority for its ARP rule.


class Matches:
    def __init__(self) -> None:
        self._owner: dict[Hashable, int] = {}
        self._slots: defaultdict[frozenset[str], set[int]] = defaultdict(set)

    def rival(self, asked: ConnectionRequest) -> int | None:
        """The id of a live connection whose packets cannot be told from this request's."""
        return next((self._owner[claim] for claim in _claims(asked) if claim in self._owner), None)

    def free_slot(self, asked: ConnectionRequest) -> int:
        taken = self._slots.get(_pair(asked), set())
        if len(taken) >= MAX_CONNECTIONS_PER_PAIR:
            limit = f"two nodes can have {MAX_CONNECTIONS_PER_PAIR} connections between them"
            raise InputError(limit, "destination")
        return next(slot for slot in count() if slot not in taken)

    def add(self, record: Record) -> None:
        self._owner.update(dict.fromkeys(_claims(record.asked), record.id))
        self._slots[_pair(record.asked)].add(record.slot)

    def remove(self, record: Record) -> None:
        for claim in _claims(record.asked):
            del self._owner[claim]
        pair = _pair(record.asked)
        self._slots[pair].remove(record.slot)
        if not self._slots[pair]:
            del self._slots[pair]


def _pair(asked: ConnectionRequest) -> frozenset[str]:
    return frozenset((asked.source, asked.destination))


def _claims(asked: ConnectionRequest) -> list[Hashable]:
    match = asked.match or Match()
    if match.vlan:  # A tag at an edge port can lead to one place only.
        return [(asked.source, match.vlan), (asked.destination, match.vlan)]
    if match.port:  # The port is the destination's, so the way round matters.
        return [(asked.source, asked.destination, match.protocol, match.port)]
    return [(_pair(asked), match.protocol)]
