"""Which frames the connections claim at each port, so that no two claim the same at one time."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain, count
from typing import NamedTuple, TypeVar

from provisioner_app.control.model.record import Record
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import Vlan
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.contract import Contract

MAX_CONNECTIONS_PER_PAIR = 16_384  # Each takes one OpenFlow priority for its ARP rule.

K = TypeVar("K")


class Conflict(NamedTuple):
    rival: Record
    remedy: str


class Matches:
    """Ports go by their ids."""

    def __init__(self, topology: Topology) -> None:
        self._ports = topology.ports
        self._circuits: defaultdict[str, dict[Vlan, list[Record]]] = defaultdict(dict)  # By port.
        self._peers: defaultdict[str, set[str]] = defaultdict(set)  # Over IP connections.
        self._between: dict[frozenset[str], dict[int, Record]] = {}  # Those, by pair and slot.
        self._owners: dict[Hashable, list[Record]] = {}  # Those, by their exact match.

    def conflicts(self, request: Contract) -> Iterator[Conflict]:
        """The connections in its term whose packets cannot be told from its own, or taken by it.

        Within one tenant the more specific match wins, and an operator may overlap anyone's.
        """
        vlans = request.order.vlans
        for port, vlan in zip(_ends(request), vlans or (None, None), strict=True):
            taking = self._taking(port, vlan)
            yield from _meeting(request, taking, f"both take the same frames at {port}")
        if vlans:
            return
        others = self._between.get(_pair(request), {}).values() if request.tenant else ()
        trespassed = (other for other in others if _trespasses(request, other.contract))
        rivals = chain(self._owners.get(_claim(request), ()), trespassed)
        yield from _meeting(request, rivals, "give it a different match")
        yield from self.ambiguities(request)

    def ambiguities(self, contract: Contract) -> Iterator[Conflict]:
        """The IP connections that share one end with this, and addresses at the other."""
        for near, far in (_ends(contract), _ends(contract)[::-1]):
            for other in self._peers[near] - {far}:
                if self._ports[near].cannot_tell(self._ports[far], self._ports[other]):
                    why = f"seen from {near}, the prefixes at their far ends overlap"
                    yield from _meeting(contract, self._all_between(near, other), why)

    def free_vlans(self, port: str, among: Iterable[int], request: Contract) -> Iterator[int]:
        circuits = self._circuits[port]
        for vlan in among:
            if not any(
                each.contract.term.overlaps(request.term) for each in circuits.get(vlan, ())
            ):
                yield vlan

    def whole_ports(self) -> Iterator[tuple[str, Record]]:
        for port, circuits in self._circuits.items():
            yield from ((port, each) for each in circuits.get("all", ()) if not each.booking)

    def ip_connections_at(self, port: str) -> Iterator[Record]:
        """Bookings too, and those that wait for a path."""
        for other in self._peers[port]:
            yield from self._all_between(port, other)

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
                self._circuits[port].setdefault(vlan, []).append(record)
            return
        self._owners.setdefault(_claim(contract), []).append(record)
        self._between.setdefault(_pair(contract), {})[record.slot] = record
        self._peers[contract.source].add(contract.destination)
        self._peers[contract.destination].add(contract.source)

    def remove(self, record: Record) -> None:
        contract, pair = record.contract, _pair(record.contract)
        if vlans := contract.order.vlans:
            for port, vlan in zip(_ends(contract), vlans, strict=True):
                _drop(self._circuits[port], vlan, record)
            return
        _drop(self._owners, _claim(contract), record)
        del self._between[pair][record.slot]
        if not self._between[pair]:
            del self._between[pair]
            self._peers[contract.source].remove(contract.destination)
            self._peers[contract.destination].remove(contract.source)

    def _taking(self, port: str, vlan: Vlan | None) -> Iterator[Record]:
        """The connections that take any of these frames. None is for IP, which is untagged."""
        circuits = self._circuits[port]
        rivals: Iterable[Vlan] = circuits if vlan == "all" else ("all", vlan or "untagged")
        for each in rivals:
            yield from circuits.get(each, ())
        if vlan in ("all", "untagged"):
            yield from self.ip_connections_at(port)

    def _all_between(self, one: str, other: str) -> Iterable[Record]:
        return self._between[frozenset((one, other))].values()


def _meeting(request: Contract, rivals: Iterable[Record], remedy: str) -> Iterator[Conflict]:
    return (
        Conflict(rival, remedy) for rival in rivals if rival.contract.term.overlaps(request.term)
    )


def _drop(claims: dict[K, list[Record]], key: K, record: Record) -> None:
    claims[key].remove(record)
    if not claims[key]:
        del claims[key]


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
