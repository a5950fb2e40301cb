"""Which packets the live connections claim, so that no two claim the same."""

from collections import defaultdict
from collections.abc import Hashable
from itertools import count

from provisioner_app.control.record import Record
from provisioner_app.core.contract import Contract
from provisioner_app.core.errors import InputError

MAX_CONNECTIONS_PER_PAIR = 16_384  # Each takes one OpenFlow priority for its ARP rule.


class Matches:
    def __init__(self) -> None:
        self._owner: dict[Hashable, int] = {}
        self._slots: defaultdict[frozenset[str], set[int]] = defaultdict(set)

    def rival(self, contract: Contract) -> int | None:
        """The id of a live connection whose packets cannot be told from this request's."""
        return next(
            (self._owner[claim] for claim in _claims(contract) if claim in self._owner), None
        )

    def free_slot(self, contract: Contract) -> int:
        taken = self._slots.get(_pair(contract), set())
        if len(taken) >= MAX_CONNECTIONS_PER_PAIR:
            limit = f"two nodes can have {MAX_CONNECTIONS_PER_PAIR} connections between them"
            raise InputError(limit, "destination")
        return next(slot for slot in count() if slot not in taken)

    def add(self, record: Record) -> None:
        self._owner.update(dict.fromkeys(_claims(record.contract), record.id))
        self._slots[_pair(record.contract)].add(record.slot)

    def remove(self, record: Record) -> None:
        for claim in _claims(record.contract):
            del self._owner[claim]
        pair = _pair(record.contract)
        self._slots[pair].remove(record.slot)
        if not self._slots[pair]:
            del self._slots[pair]


def _pair(contract: Contract) -> frozenset[str]:
    return frozenset((contract.source, contract.destination))


def _claims(contract: Contract) -> list[Hashable]:
    match = contract.match
    if match.vlan:  # A tag at an edge port can lead to one place only.
        return [(contract.source, match.vlan), (contract.destination, match.vlan)]
    if match.port:  # The port is the destination's, so the way round matters.
        return [(contract.source, contract.destination, match.protocol, match.port)]
    return [(_pair(contract), match.protocol)]
