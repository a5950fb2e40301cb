"""Nodes and links, with the default wiring that the controller and the lab share."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from ipaddress import IPv4Network
from itertools import count, pairwise
from typing import NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import Port

End = tuple[int, int]  # One end of a cable: a datapath id and a port number.

UNLIMITED_BPS = 10**18  # The ledger's capacity for a port that states none.
MS_PER_KM = 0.005  # Light in glass.
NS_PER_MS = 10**6


@dataclass(frozen=True, slots=True)
class Node:
    """A switch and its customers' ports. `Topology` fills in the fields that are 0 or empty.

    A `transit` node has no default port, and a `ports_only` node has only a placeholder for one. A
    port that is given by interface name gets a provisional number until its switch reports one.
    """

    id: str
    dpid: int = 0
    edge_port: int = 0
    prefix: str = ""
    ovsdb: str | None = None
    pos: tuple[float, float] | None = None
    edge_interface: str | None = None
    transit: bool = False
    ports: tuple[Port, ...] = ()
    ports_only: bool = False
    meter_order: tuple[str, ...] = ()  # See `Topology.meter_order`.


@dataclass(frozen=True, slots=True)
class Link:
    """A cable whose capacity holds in each direction. `Topology` fills in the fields it lacks.

    Its `id`, and its `rank` among the links between its two nodes, last as long as the cable. Its
    `index` is its position in one topology, and changes with an edit. `delay_ms` is one way, and
    follows from `length_km` if only that is given. Links that share one of their `risk_groups`,
    such as a duct, can fail together.
    """

    source: str
    target: str
    capacity_bps: int
    source_port: int = 0
    target_port: int = 0
    id: str = ""
    index: int = -1
    source_interface: str | None = None
    target_interface: str | None = None
    rank: int = -1
    delay_ms: float | None = None
    length_km: float | None = None
    risk_groups: tuple[str, ...] = ()

    @property
    def suffix(self) -> str:
        """The end of its id, as in A-B~2, that tells it from parallel links."""
        return self.id.removeprefix(f"{self.source}-{self.target}")

    def port_at(self, node: str) -> int:
        return self.source_port if node == self.source else self.target_port

    def interface_at(self, node: str) -> str | None:
        return self.source_interface if node == self.source else self.target_interface


class Path(NamedTuple):
    """Nodes in order, and the indices of the links between them, since links may be parallel."""

    nodes: tuple[str, ...]
    links: tuple[int, ...]


NO_PATH = Path((), ())


class Topology:
    """An undirected multigraph that never changes once made.

    The n-th node defaults to datapath id n and prefix 10.0.n.0/24 (10.1.0.0/24 for the 256th).
    Each switch numbers its ports from 1: the edge port, its links, then its named ports.

    For routing and in the ledger, a named port is a leaf of the graph at the end of an *access
    link*. `neighbours` and `ledger_links` include access links, so policies need not know of ports.

    >>> topology = Topology([Node("A"), Node("B")], [Link("A", "B", 10**9)])
    >>> topology.nodes["B"].prefix, topology.links[0].id, topology.links[0].source_port
    ('10.0.2.0/24', 'A-B', 2)
    """

    def __init__(self, nodes: Sequence[Node], links: Sequence[Link], name: str = "") -> None:
        _refuse_repeats((node.id for node in nodes), "node")
        _check_links(links, {node.id for node in nodes})
        spare_ports = _spare_ports(nodes, links)
        self.name, self.stated_nodes, self.stated_links = name, nodes, links
        wired = _wire_nodes(nodes, spare_ports)
        self.links = tuple(_wire_links(links, spare_ports))
        self.nodes = {node.id: node for node in _wire_ports(wired, spare_ports, len(links))}
        self.named_ports = [port for node in self.nodes.values() for port in node.ports]
        self.ledger_links = (*self.links, *map(_access_link, self.named_ports))
        limits = {link.capacity_bps for link in self.ledger_links} - {UNLIMITED_BPS}
        self.widest_bps = max(limits, default=UNLIMITED_BPS)
        self.narrowest_bps = min(limits, default=UNLIMITED_BPS)
        # Whole numbers, so that a path at exactly its limit is within it. 0 if it is not known.
        self.delays_ns = tuple(round((x.delay_ms or 0) * NS_PER_MS) for x in self.ledger_links)
        self.without_delay = frozenset(x.index for x in self.links if x.delay_ms is None)
        self._link_by_id = {link.id: link for link in self.links}
        ids = [*{*self.nodes, *self._link_by_id}, *(port.id for port in self.named_ports)]
        _refuse_repeats(ids, "the port")
        default_ports = map(_default_port, self.nodes.values())
        self.ports = {port.id: port for port in (*default_ports, *self.named_ports)}
        self.neighbours: dict[str, list[tuple[str, int]]] = {end: [] for end in self.ports}
        for link in self.ledger_links:
            self.neighbours[link.source].append((link.target, link.index))
            self.neighbours[link.target].append((link.source, link.index))
        for node in self.nodes:
            _refuse_repeats(self.interfaces(node).values(), f"on node {node!r}, port")

    def links_between(self, one: str, other: str) -> list[int]:
        """Indices of the links that join two nodes, in the order given."""
        return [link for node, link in self.neighbours[one] if node == other]

    def links_at(self, node: str) -> list[Link]:
        """The links from a node to other switches."""
        return [self.links[link] for other, link in self.neighbours[node] if other in self.nodes]

    def ports_at(self, node: str) -> tuple[Port, ...]:
        """The customers' ports of a node, without a default port that is only a placeholder."""
        own = self.nodes[node]
        return own.ports if own.transit or own.ports_only else (self.ports[node], *own.ports)

    def between_switches(self, path: Path) -> Path:
        """A path from switch to switch, without the access links at its ends."""
        if not (self.named_ports and path.links):
            return path
        first, last = (end not in self.nodes for end in (path.nodes[0], path.nodes[-1]))
        nodes = path.nodes[first : len(path.nodes) - last]
        return Path(nodes, path.links[first : len(path.links) - last])

    def between_ports(self, path: Path, source: str, destination: str) -> Path:
        """A path between switches, with the access links of the ports that have these ids."""
        (nodes, links), first, last = path, self.ports[source], self.ports[destination]
        if nodes and first.link is not None:
            nodes, links = (first.id, *nodes), (first.link, *links)
        if nodes and last.link is not None:
            nodes, links = (*nodes, last.id), (*links, last.link)
        return Path(nodes, links)

    def delay_ms(self, path: Path) -> float | None:
        """A path's delay one way. None if there is no path, or one of its links states no delay."""
        if path.links and self.without_delay.isdisjoint(path.links):
            return sum(map(self.delays_ns.__getitem__, path.links)) / NS_PER_MS
        return None

    def access_links(self, *ports: str) -> list[int]:
        """The access links of the ports with these ids. A default port has none."""
        return [link for port in ports if (link := self.ports[port].link) is not None]

    def interfaces(self, node: str) -> dict[int, str]:
        """By port number, the interface names that the topology gives for a node."""
        ports = {self.nodes[node].edge_port: self.nodes[node].edge_interface}
        for _, index in self.neighbours[node]:
            link = self.ledger_links[index]
            ports[link.port_at(node)] = link.interface_at(node)
        return {number: name for number, name in ports.items() if name}

    def meter_order(self, node: str) -> tuple[str, ...]:
        """The order in which a switch's meter ids go to its links, and to and from its ports.

        After an edit it has gaps and late additions, so that no connection's meters change.
        """
        own = self.nodes[node]
        links = (f"link {link.id}" for link in self.links_at(node))
        ports = (f"{way} {port.id}" for way in ("to", "from") for port in own.ports)
        return own.meter_order or (*links, *ports)

    def link(self, link_id: str) -> Link | None:
        """The link with this id, whichever way round its ends are named."""
        if found := self._link_by_id.get(link_id):
            return found
        for link in self.links:
            if link_id == f"{link.target}-{link.source}{link.suffix}":
                return link
        return None

    def with_capacities(self, capacity_of: Callable[[Link], int]) -> "Topology":
        links = [replace(link, capacity_bps=capacity_of(link)) for link in self.links]
        return Topology(list(self.nodes.values()), links, self.name)


def default_prefix(position: int) -> str:
    return f"10.{position >> 8}.{position & 255}.0/24"


def _refuse_repeats(values: Iterable[object], what: str) -> None:
    for value, times in Counter(values).items():
        if times > 1:
            raise InputError(f"{what} {value!r} is given {times} times")


def _check_links(links: Sequence[Link], nodes: set[str]) -> None:
    for link in links:
        label = f"link {link.source}-{link.target}"
        for end in (link.source, link.target):
            if end not in nodes:
                raise InputError(f"{label} ends at {end!r}, which is not a node")
        if link.source == link.target:
            raise InputError(f"{label} joins a node to itself")
        if link.capacity_bps <= 0:
            raise InputError(f"{label} needs a capacity above zero")


def _unused(taken: set[int]) -> Iterator[int]:
    return (number for number in count(1) if number not in taken)


def _spare_ports(nodes: Sequence[Node], links: Sequence[Link]) -> dict[str, Iterator[int]]:
    given = {node.id: [node.edge_port, *(port.number for port in node.ports)] for node in nodes}
    for link in links:
        given[link.source].append(link.source_port)
        given[link.target].append(link.target_port)
    for node, ports in given.items():
        _refuse_repeats(filter(None, ports), f"on node {node!r}, port")
    return {node: _unused(set(ports)) for node, ports in given.items()}


def _wire_nodes(nodes: Sequence[Node], spare_ports: dict[str, Iterator[int]]) -> list[Node]:
    wired = [
        replace(
            node,
            dpid=node.dpid or number,
            edge_port=node.edge_port or next(spare_ports[node.id]),
            prefix=node.prefix or default_prefix(number),
        )
        for number, node in enumerate(nodes, 1)
    ]
    _refuse_repeats((node.dpid for node in wired), "dpid")
    prefixes = sorted((_prefix_of(node), node.id) for node in wired)
    for (prefix, node), (next_prefix, next_node) in pairwise(prefixes):
        if prefix.overlaps(next_prefix):
            raise InputError(
                f"the prefixes of {node!r} ({prefix}) and {next_node!r} ({next_prefix}) overlap"
            )
    return wired


def _wire_ports(
    nodes: Sequence[Node], spare_ports: dict[str, Iterator[int]], first_link: int
) -> Iterator[Node]:
    links = count(first_link)
    for node in nodes:
        spare = spare_ports[node.id]
        ports = (
            replace(port, node=node.id, number=port.number or next(spare), link=next(links))
            for port in node.ports
        )
        yield replace(node, ports=tuple(ports))


def _default_port(node: Node) -> Port:
    return Port("", node.edge_port, node.edge_interface, None, (node.prefix,), node.id)


def _access_link(port: Port) -> Link:
    assert port.link is not None
    capacity_bps = port.capacity_bps or UNLIMITED_BPS
    return Link(
        *(port.node, port.id, capacity_bps, port.number, 0, port.id, port.link, port.interface),
        delay_ms=0.0,
    )


def _prefix_of(node: Node) -> IPv4Network:
    try:
        return IPv4Network(node.prefix)
    except ValueError as error:
        raise InputError(f"node {node.id!r} has a bad IPv4 prefix: {error}") from None


def _wire_links(links: Sequence[Link], spare_ports: dict[str, Iterator[int]]) -> Iterator[Link]:
    for index, link in enumerate(_with_ids(links)):
        yield replace(
            link,
            index=index,
            delay_ms=_delay_ms(link),
            source_port=link.source_port or next(spare_ports[link.source]),
            target_port=link.target_port or next(spare_ports[link.target]),
        )


def _delay_ms(link: Link) -> float | None:
    if link.delay_ms is None and link.length_km is not None:
        return round(link.length_km * MS_PER_KM, 6)
    return link.delay_ms


def _with_ids(links: Sequence[Link]) -> Iterator[Link]:
    """A link that has a rank keeps it and its id. The others take the lowest that are free."""
    ids = {link.id for link in links if link.rank >= 0}
    parallel = defaultdict[frozenset[str], list[Link]](list)
    for link in links:
        if link.rank >= 0:
            parallel[frozenset((link.source, link.target))].append(link)
    for link in links:
        if link.rank >= 0:
            yield link
            continue
        others = parallel[frozenset((link.source, link.target))]
        ranks, suffixes = {each.rank for each in others}, {each.suffix for each in others}
        rank, name = next(x for x in count() if x not in ranks), f"{link.source}-{link.target}"
        choices = (f"~{number}" if number > 1 else "" for number in count(rank + 1))
        # Node names may hold a dash, so ids can collide.
        link_id = next(name + x for x in choices if x not in suffixes and name + x not in ids)
        ids.add(link_id)
        others.append(replace(link, id=link_id, rank=rank))
        yield others[-1]
