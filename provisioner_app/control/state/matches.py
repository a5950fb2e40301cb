"""Which frames each connection matches at its ports, so that no two match the same at once."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator
from itertools import chain, count
from typing import NamedTuple, TypeVar

from provisioner_app.control.model.record import Record
from provisioner_app.core.graph.port import Vlan
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.contract import Contract

MAX_CONNECTIONS_PER_PAIR = 16_384  # Each takes one OpenFlow priority for its ARP rule.

K = TypeVar("K")
NextSlots = dict[frozenset[str], int]  # By pair of ports, the lowest `Record.slot` left to try.


class Conflict(NamedTuple):
    other: Record
    detail: str


class Matches:
    """Circuits are indexed by port and VLAN, and IP connections by their ports and match."""

    def __init__(self, topology: Topology) -> None:
        self._ports = topology.ports
        self._circuits: defaultdict[str, dict[Vlan, list[Record]]] = defaultdict(dict)  # By port.
        self._peers: defaultdict[str, set[str]] = defaultdict(
            set
        )  # The far ports of IP connections.
        self._between: dict[frozenset[str], dict[int, Record]] = {}  # IP, by pair and id.
        self._slots: dict[frozenset[str], set[int]] = {}  # Those in use, by pair.
        self._by_match: dict[Hashable, list[Record]] = {}  # IP, by exact match.

    def conflicts(self, request: Contract) -> Iterator[Conflict]:
        """The connections that would compete with the request for packets during its term.

        Overlapping IP matches are allowed within one tenant, where the more specific one wins, and
        in an operator's request. Identical matches never are.
        """
        vlans = request.order.vlans
        for port, vlan in zip(_ends(request), vlans or (None, None), strict=True):
            taking = self._using_frames(port, vlan)
            yield from _in_same_term(request, taking, f"both take the same frames at {port}")
        if vlans:
            return
        same_pair = self._between.get(_pair(request), {}).values() if request.tenant else ()
        overlapped = (other for other in same_pair if _takes_packets_of(request, other.contract))
        others = chain(self._by_match.get(_match_key(request), ()), overlapped)
        yield from _in_same_term(request, others, "give it a different match")
        yield from self.ambiguities(request)

    def ambiguities(self, contract: Contract) -> Iterator[Conflict]:
        """The IP connections that share one port with this, and overlap its far port's prefixes."""
        for near, far in (_ends(contract), _ends(contract)[::-1]):
            for other in self._peers[near] - {far}:
                if self._ports[near].cannot_tell(self._ports[far], self._ports[other]):
                    why = f"seen from {near}, the prefixes at their far ends overlap"
                    yield from _in_same_term(contract, self._all_between(near, other), why)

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
        """This includes bookings, and connections that wait for a path."""
        for other in self._peers[port]:
            yield from self._all_between(port, other)

    def sharing_its_pair(self, request: Contract) -> Collection[Record]:
        """The connections and bookings that need a slot between the request's two ports."""
        return () if request.order.vlans else self._between.get(_pair(request), {}).values()

    def pick_slot(self, contract: Contract, next_slots: NextSlots) -> int:
        """The lowest slot that this change can still take. A booking gets one when it starts."""
        if contract.order.vlans:
            return 0
        pair = _pair(contract)
        taken = self._slots.get(pair, ())
        slot = next(x for x in count(next_slots.get(pair, 0)) if x not in taken)
        next_slots[pair] = slot + 1
        return slot

    def ends_of_circuits(self, ports: Iterable[str]) -> set[float]:
        records = (x for port in ports for same in self._circuits[port].values() for x in same)
        return {each.contract.term.end_s for each in records}

    def add(self, record: Record) -> None:
        contract = record.contract
        if vlans := contract.order.vlans:
            for port, vlan in zip(_ends(contract), vlans, strict=True):
                self._circuits[port].setdefault(vlan, []).append(record)
            return
        self._by_match.setdefault(_match_key(contract), []).append(record)
        self._between.setdefault(_pair(contract), {})[record.id] = record
        if not record.booking:
            self._slots.setdefault(_pair(contract), set()).add(record.slot)
        self._peers[contract.source].add(contract.destination)
        self._peers[contract.destination].add(contract.source)

    def remove(self, record: Record) -> None:
        contract, pair = record.contract, _pair(record.contract)
        if vlans := contract.order.vlans:
            for port, vlan in zip(_ends(contract), vlans, strict=True):
                _drop(self._circuits[port], vlan, record)
            return
        _drop(self._by_match, _match_key(contract), record)
        del self._between[pair][record.id]
        if not record.booking:
            self._slots[pair].discard(record.slot)
        if not self._between[pair]:
            del self._between[pair]
            self._slots.pop(pair, None)
            self._peers[contract.source].remove(contract.destination)
            self._peers[contract.destination].remove(contract.source)

    def _using_frames(self, port: str, vlan: Vlan | None) -> Iterator[Record]:
        """The connections that match any of a VLAN's frames. None means IP, which is untagged."""
        circuits = self._circuits[port]
        vlans: Iterable[Vlan] = circuits if vlan == "all" else ("all", vlan or "untagged")
        for each in vlans:
            yield from circuits.get(each, ())
        if vlan in ("all", "untagged"):
            yield from self.ip_connections_at(port)

    def _all_between(self, one: str, other: str) -> Iterable[Record]:
        return self._between[frozenset((one, other))].values()


def _in_same_term(request: Contract, others: Iterable[Record], detail: str) -> Iterator[Conflict]:
    return (
        Conflict(other, detail) for other in others if other.contract.term.overlaps(request.term)
    )


def _drop(claims: dict[K, list[Record]], key: K, record: Record) -> None:
    claims[key] = [each for each in claims[key] if each.id != record.id]
    if not claims[key]:
        del claims[key]


def _takes_packets_of(request: Contract, live: Contract) -> bool:
    if live.tenant == request.tenant:
        return False
    if live.tenant is None and live.match.specificity > request.match.specificity:
        return False  # The operator's connection keeps its packets.
    return request.match.overlaps(live.match, same_way=request.source == live.source)


def _ends(contract: Contract) -> tuple[str, str]:
    return contract.source, contract.destination


def _pair(contract: Contract) -> frozenset[str]:
    return frozenset(_ends(contract))


def _match_key(contract: Contract) -> Hashable:
    match = contract.match
    # A TCP or UDP port is the destination's, so with one the direction matters.
    return _ends(contract) if match.port else _pair(contract), match.protocol, match.port
