"""Reads an edited topology in the light of the one in use, so that an edit renumbers nothing.

What a file leaves out is numbered by position: datapath ids, prefixes, ports, and the ids of
parallel links. Cables do not move when a line is added, so here all of those keep their values.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from ipaddress import IPv4Network
from itertools import chain, count

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.edit import PortNumbers, plugged_into
from provisioner_app.core.graph.topology import Link, Node, Topology, default_prefix

_Socket = tuple[int, str | None]  # A port's number and interface. It is (0, None) if not stated.
_UNSTATED: _Socket = 0, None


def carried_over(
    old: Topology, edited: Topology, uses: Mapping[str, int], known: PortNumbers
) -> Topology:
    """The edited topology, with the ids and the unstated numbers of all that `old` has too.

    `uses` counts the connections on each link, by its id, with -1 for a drained link.
    Where the file does not say which of some parallel links it has removed, the least used goes.
    """
    wiring = _Wiring(old, _with_addresses(old, edited.stated_nodes), edited.stated_links, known)
    links = list(edited.stated_links)
    parallel = defaultdict[frozenset[str], list[int]](list)
    for number, link in enumerate(links):
        parallel[frozenset((link.source, link.target))].append(number)
    for ends, numbers in parallel.items():
        if ends <= wiring.kept:
            before = [old.links[index] for index in old.links_between(*ends)]
            for number, was in _paired(wiring, {n: links[n] for n in numbers}, before, uses):
                links[number] = wiring.link(links[number], was)
    new = Topology([*map(wiring.node, wiring.nodes)], links, edited.name)
    for key in new.nodes:
        _refuse_a_port_twice(new, key, known)
    nodes = [
        replace(node, meter_order=_meter_order(old, new, key)) if key in wiring.kept else node
        for key, node in new.nodes.items()
    ]
    return Topology(nodes, new.links, new.name)


def _refuse_a_port_twice(topology: Topology, node: str, known: PortNumbers) -> None:
    """Only the switch can tell that a name and a number are one port."""
    own, names = topology.nodes[node], topology.interfaces(node)
    numbers = {link.port_at(node) for link in topology.links_at(node)}
    numbers = numbers.union(port.number for port in topology.ports_at(node)) - names.keys()
    for name in names.values():
        if (number := plugged_into(own, 0, name, known)) in numbers:
            raise InputError(f"on node {node!r}, port {number} is {name}, which is in use too")


def _with_addresses(old: Topology, stated: Sequence[Node]) -> dict[str, Node]:
    """Give each node its datapath id and prefix. A new node gets those of its position, if free."""
    nodes, dpids = {node.id: node for node in stated}, {node.dpid for node in stated}
    for key, node in nodes.items():
        if was := old.nodes.get(key):
            dpid = node.dpid or (0 if was.dpid in dpids else was.dpid)
            nodes[key] = replace(node, dpid=dpid, prefix=node.prefix or was.prefix)
    dpids = {node.dpid for node in nodes.values()}
    prefixes = [IPv4Network(node.prefix) for node in nodes.values() if node.prefix]
    for position, (key, node) in enumerate(nodes.items(), 1):
        dpid = node.dpid or next(x for x in count(position) if x not in dpids)
        dpids.add(dpid)
        if not (prefix := node.prefix):
            choices = (IPv4Network(default_prefix(x)) for x in range(position, 2**16))
            free = (x for x in choices if not any(map(x.overlaps, prefixes)))
            prefix = str(next(free, default_prefix(position)))
            prefixes.append(IPv4Network(prefix))
        nodes[key] = replace(node, dpid=dpid, prefix=prefix)
    return nodes


class _Wiring:
    """Decides which of a switch's ports are the same as before. `kept` are the same switches."""

    def __init__(
        self, old: Topology, nodes: dict[str, Node], links: Sequence[Link], known: PortNumbers
    ) -> None:
        self.nodes, self._old, self._known = nodes, old, known
        self.kept = {x for x in nodes if x in old.nodes and old.nodes[x].dpid == nodes[x].dpid}
        self._stated = defaultdict[str, set[int | str]](set)
        ends = ((x, _socket(link, x)) for link in links for x in (link.source, link.target))
        edges = ((x.id, (x.edge_port, x.edge_interface)) for x in nodes.values())
        ports = ((x.id, (port.number, port.interface)) for x in nodes.values() for port in x.ports)
        for key, socket in chain(ends, edges, ports):
            self._stated[key].add(self._place(key, socket))

    def is_same(self, node: str, stated: _Socket, was: _Socket) -> bool:
        """An unstated port is the one that it was, unless the file gives that to something else."""
        if stated == _UNSTATED:
            return self._place(node, was) not in self._stated[node]
        return self._place(node, stated) == self._place(node, was)

    def link(self, stated: Link, was: Link) -> Link:
        near, far = (
            self._kept(x, _socket(stated, x), _socket(was, x)) for x in (was.source, was.target)
        )
        return replace(
            stated,
            source=was.source,
            target=was.target,
            id=was.id,
            rank=was.rank,
            source_port=near[0],
            source_interface=near[1],
            target_port=far[0],
            target_interface=far[1],
        )

    def node(self, key: str) -> Node:
        node = self.nodes[key]
        if key not in self.kept:
            return node
        was, ports = self._old.nodes[key], []
        before = {port.name: (port.number, port.interface) for port in was.ports}
        for port in node.ports:
            stated = port.number, port.interface
            number, interface = self._kept(key, stated, before.get(port.name, stated))
            ports.append(replace(port, number=number, interface=interface))
        stated, edge = (node.edge_port, node.edge_interface), (was.edge_port, was.edge_interface)
        number, interface = self._kept(key, stated, edge)
        # A node keeps its unstated default port when it gets its first named port.
        had_one = not (was.ports_only or was.transit) and self.is_same(key, stated, edge)
        ports_only = node.ports_only and not had_one
        is_placeholder = (ports_only or node.transit) and not node.edge_interface
        return replace(
            node,
            edge_port=number,
            edge_interface=None if is_placeholder else interface,
            ports=tuple(ports),
            ports_only=ports_only,
        )

    def _kept(self, node: str, stated: _Socket, was: _Socket) -> _Socket:
        if stated[0] or not self.is_same(node, stated, was):
            return stated
        # Beside an interface's name, the number is only provisional, and may now be another's.
        return 0 if was[0] in self._stated[node] else was[0], stated[1] or was[1]

    def _place(self, node: str, socket: _Socket) -> int | str:
        return plugged_into(self.nodes[node], *socket, self._known)


def _socket(link: Link, node: str) -> _Socket:
    return link.port_at(node), link.interface_at(node)


def _paired(
    wiring: _Wiring, stated: dict[int, Link], before: list[Link], uses: Mapping[str, int]
) -> Iterator[tuple[int, Link]]:
    """Pair two nodes' links with those that were there: by port, by capacity, then in order."""

    def is_same(link: Link, was: Link) -> bool:
        return all(
            wiring.is_same(x, _socket(link, x), _socket(was, x)) for x in (was.source, was.target)
        )

    def has_ports(link: Link) -> bool:
        return any(_socket(link, end) != _UNSTATED for end in (link.source, link.target))

    if len(stated) < len(before):
        before = sorted(before, key=lambda link: -uses.get(link.id, 0))
    capacities = [sorted(x.capacity_bps for x in each) for each in (stated.values(), before)]
    # With as many links as before, but other capacities, their order says more.
    by_capacity = len(stated) != len(before) or capacities[0] == capacities[1]
    for by in ("port", "capacity", "order") if by_capacity else ("port", "order"):
        for number, link in [*stated.items()]:
            for was in before if by != "port" or has_ports(link) else ():
                fits = by != "capacity" or link.capacity_bps == was.capacity_bps
                if fits and is_same(link, was):
                    yield number, was
                    del stated[number]
                    before.remove(was)
                    break


def _meter_order(old: Topology, new: Topology, node: str) -> tuple[str, ...]:
    """Whatever stays keeps its place, and what is new takes a place that has come free."""
    order, wanted = list(old.meter_order(node)), new.meter_order(node)
    added = [each for each in wanted if each not in order]
    order = [added.pop(0) if added and each not in wanted else each for each in order] + added
    return () if tuple(order) == wanted else tuple(order)
