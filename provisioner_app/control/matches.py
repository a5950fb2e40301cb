"""Which frames the connections claim at each port, so that no two claim the same at one time."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain, count
from typing import NamedTuple, TypeVar

from provisioner_app.control.record import Record
from provisioner_app.core.connection import Connection
from provisioner_app.core.contract import Contract
from provisioner_app.core.errors import InputError
from provisioner_app.core.port import Vlan
from provisioner_app.core.topology import Topology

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

    def conflict(self, request: Contract, old: Connection | None = None) -> Conflict | None:
        """A connection whose packets cannot be told from this request's, or that it may not take.

        Within one tenant the more specific match wins, and an operator may overlap anyone's.
        `old` is the connection that the request would change.
        """
        vlans = request.order.vlans
        for port, vlan in zip(_ends(request), vlans or (None, None), strict=True):
            if rival := _meeting(request, self._taking(port, vlan), old):
                return Conflict(rival, f"both take the same frames at {port}")
        if vlans:
            return None
        others = self._between.get(_pair(request), {}).values() if request.tenant else ()
        trespassed = (other for other in others if _trespasses(request, other.contract))
        if rival := _meeting(
            request, chain(self._owners.get(_claim(request), ()), trespassed), old
        ):
            return Conflict(rival, "give it a different match")
        return self.ambiguity(request)

    def ambiguity(self, contract: Contract) -> Conflict | None:
        """An IP connection that shares one end with this, and addresses at the other."""
        for near, far in (_ends(contract), _ends(contract)[::-1]):
            for other in self._peers[near] - {far}:
                if self._ports[near].cannot_tell(self._ports[far], self._ports[other]) and (
                    rival := _meeting(contract, self._all_between(near, other))
                ):
                    why = f"seen from {near}, the prefixes at their far ends overlap"
                    return Conflict(rival, why)
        return None

    def free_vlans(self, port: str, among: Iterable[int], request: Contract) -> Iterator[int]:
        circuits = self._circuits[port]
        return (x for x in among if x not in circuits or not _meeting(request, circuits[x]))

    def whole_ports(self) -> Iterator[tuple[str, Record]]:
        for port, circuits in self._circuits.items():
            yield from ((port, each) for each in circuits.get("all", ()) if not each.booking)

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
        for other in self._peers[port] if vlan in ("all", "untagged") else ():
            yield from self._all_between(port, other)

    def _all_between(self, one: str, other: str) -> Iterable[Record]:
        return self._between[frozenset((one, other))].values()


def _meeting(
    request: Contract, rivals: Iterable[Record], old: Connection | None = None
) -> Record | None:
    """The first whose term overlaps the request's. Those that `old` lived with are no obstacle."""
    met = (rival for rival in rivals if rival.contract.overlaps(request))
    return next((x for x in met if not (old and x.contract.overlaps(old.contract))), None)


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
