"""Which packets the live connections claim, so that no two claim the same."""

from collections.abc import Hashable
from itertools import count

from provisioner_app.control.record import Record
from provisioner_app.core.contract import Contract
from provisioner_app.core.errors import InputError

MAX_CONNECTIONS_PER_PAIR = 16_384  # Each takes one OpenFlow priority for its ARP rule.


class Matches:
    def __init__(self) -> None:
        self._owner: dict[Hashable, Record] = {}
        self._between: dict[frozenset[str], dict[int, Record]] = {}  # By pair, then by slot.

    def rival(self, request: Contract) -> Record | None:
        """A live connection whose packets cannot be told from this request's, or it may not take.

        Within one tenant the more specific match wins, and an operator may overlap anyone's.
        """
        for claim in _claims(request):
            if claim in self._owner:
                return self._owner[claim]
        others = self._between.get(_pair(request), {}).values() if request.tenant else ()
        return next((other for other in others if _trespasses(request, other.contract)), None)

    def free_slot(self, contract: Contract) -> int:
        taken = self._between.get(_pair(contract), {})
        if len(taken) >= MAX_CONNECTIONS_PER_PAIR:
            limit = f"two nodes can have {MAX_CONNECTIONS_PER_PAIR} connections between them"
            raise InputError(limit, "destination")
        return next(slot for slot in count() if slot not in taken)

    def add(self, record: Record) -> None:
        self._owner.update(dict.fromkeys(_claims(record.contract), record))
        self._between.setdefault(_pair(record.contract), {})[record.slot] = record

    def remove(self, record: Record) -> None:
        for claim in _claims(record.contract):
            del self._owner[claim]
        pair = _pair(record.contract)
        del self._between[pair][record.slot]
        if not self._between[pair]:
            del self._between[pair]


def _trespasses(request: Contract, live: Contract) -> bool:
    if live.tenant == request.tenant:
        return False
    if live.tenant is None and live.match.specificity > request.match.specificity:
        return False  # The operator's connection keeps its packets.
    return request.match.overlaps(live.match, same_way=request.source == live.source)


def _pair(contract: Contract) -> frozenset[str]:
    return frozenset((contract.source, contract.destination))


def _claims(contract: Contract) -> list[Hashable]:
    match = contract.match
    if match.vlan:  # A tag at an edge port can lead to one place only.
        return [(contract.source, match.vlan), (contract.destination, match.vlan)]
    if match.port:  # The port is the destination's, so the way round matters.
        return [(contract.source, contract.destination, match.protocol, match.port)]
    return [(_pair(contract), match.protocol)]
