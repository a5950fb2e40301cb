"""Which frames the live connections claim at each port, so that no two claim the same."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain, count
from typing import NamedTuple

from provisioner_app.control.record import Record
from provisioner_app.core.contract import Contract
from provisioner_app.core.errors import InputError
from provisioner_app.core.port import Vlan
from provisioner_app.core.topology import Topology

MAX_CONNECTIONS_PER_PAIR = 16_384  # Each takes one OpenFlow priority for its ARP rule.


class Conflict(NamedTuple):
    rival: Record
    remedy: str


class Matches:
    """Ports go by their ids."""

    def __init__(self, topology: Topology) -> None:
        self._ports = topology.ports
        self._circuits: defaultdict[str, dict[Vlan, Record]] = defaultdict(dict)  # By port.
        self._peers: defaultdict[str, set[str]] = defaultdict(set)  # Over IP connections.
        self._between: dict[frozenset[str], dict[int, Record]] = {}  # Those, by pair and slot.
        self._owner: dict[Hashable, Record] = {}  # Those, by their exact match.

    def conflict(self, request: Contract) -> Conflict | None:
        """A live connection whose packets cannot be told from this request's, or it may not take.

        Within one tenant the more specific match wins, and an operator may overlap anyone's.
        """
        vlans = request.order.vlans
        for port, vlan in zip(_ends(request), vlans or (None, None), strict=True):
            if rival := next(self._taking(port, vlan), None):
                return Conflict(rival, f"both take the same frames at {port}")
        if vlans:
            return None
        others = self._between.get(_pair(request), {}).values() if request.tenant else ()
        trespassed = (other for other in others if _trespasses(request, other.contract))
        if rival := self._owner.get(_claim(request)) or next(trespassed, None):
            return Conflict(rival, "give it a different match")
        return self.ambiguity(request)

    def ambiguity(self, contract: Contract) -> Conflict | None:
        """An IP connection that shares one end with this, and addresses at the other."""
        for near, far in (_ends(contract), _ends(contract)[::-1]):
            for other in self._peers[near] - {far}:
                if self._ports[near].cannot_tell(self._ports[far], self._ports[other]):
                    why = f"seen from {near}, the prefixes at their far ends overlap"
                    return Conflict(self._any_between(near, other), why)
        return None

    def free_vlans(self, port: str, among: Iterable[int]) -> Iterator[int]:
        return (vlan for vlan in among if vlan not in self._circuits[port])

    def whole_ports(self) -> Iterator[tuple[str, Record]]:
        return ((port, each["all"]) for port, each in self._circuits.items() if "all" in each)

    def free_slot(self, contract: Contract) -> int:
        taken = {} if contract.order.vlans else self._between.get(_pair(contract), {})
        if len(taken) >= MAX_CONNECTIONS_PER_PAIR:
            limit = f"two ports can have {MAX_CONNECTIONS_PER_PAIR} connections between them"
            raise InputError(limit, "destination")
        return next(slot for slot in count() if slot not in taken)

    def add(self, record: Record) -> None:
        contract = record.contract
        if vlans := contract.order.vlans:
            for port, vlan in zip(_ends(contract), vlans, strict=True):
                self._circuits[port][vlan] = record
            return
        self._owner[_claim(contract)] = record
        self._between.setdefault(_pair(contract), {})[record.slot] = record
        self._peers[contract.source].add(contract.destination)
        self._peers[contract.destination].add(contract.source)

    def remove(self, record: Record) -> None:
        contract, pair = record.contract, _pair(record.contract)
        if vlans := contract.order.vlans:
            for port, vlan in zip(_ends(contract), vlans, strict=True):
                del self._circuits[port][vlan]
            return
        del self._owner[_claim(contract)], self._between[pair][record.slot]
        if not self._between[pair]:
            del self._between[pair]
            self._peers[contract.source].remove(contract.destination)
            self._peers[contract.destination].remove(contract.source)

    def _taking(self, port: str, vlan: Vlan | None) -> Iterator[Record]:
        """The connections that take any of these frames. None is for IP, which is untagged."""
        circuits = self._circuits[port]
        rivals: Iterable[Vlan] = circuits if vlan == "all" else ("all", vlan or "untagged")
        peers = self._peers[port] if vlan in ("all", "untagged") else ()
        return chain(
            filter(None, map(circuits.get, rivals)),
            (self._any_between(port, other) for other in peers),
        )

    def _any_between(self, one: str, other: str) -> Record:
        return next(iter(self._between[frozenset((one, other))].values()))


def _trespasses(request: Contract, live: Contract) -> bool:
    if live.tenant == request.tenant:
        return False
    if live.tenant is None and live.match.specificity > request.match.specificity:
        return False  # The operator's connection keeps its packets.
    return request.match.overlaps(live.match, same_way=request.source == live.source)


def _ends(contract: Contract) -> tuple[str, str]:
    return contract.source, contract.destination


def _pair(contract: Contract) -> frozenset[str]:
    return frozenset(_ends(contract))


def _claim(contract: Contract) -> Hashable:
    match = contract.match
    # A port number is the destination's, so then the way round matters.
    return _ends(contract) if match.port else _pair(contract), match.protocol, match.port
