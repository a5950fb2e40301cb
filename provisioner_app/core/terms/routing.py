"""Turns the nodes and links that an order names into the constraints on its path."""

from collections.abc import Iterable
from itertools import pairwise

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.constraints import UNCONSTRAINED, Budget, Constraints
from provisioner_app.core.graph.topology import NS_PER_MS, Topology
from provisioner_app.core.terms.order import LinkName, Order


def constraints_of(order: Order, topology: Topology) -> Constraints:
    """The order's limits on its path. Checks every node, port and link that it names."""
    _check_ends(order, topology)
    access = topology.access_links(*order.ports)
    budgets = []
    if order.max_hops:  # Callers count the links between switches only.
        budgets.append(Budget(order.max_hops + len(access)))
    avoided = _avoided_links(order, topology)
    only = None if order.path is None else _fixed_path(order, topology, avoided).union(access)
    if order.max_delay_ms:
        budgets.append(Budget(round(order.max_delay_ms * NS_PER_MS), topology.delays_ns))
        avoided |= _of_unknown_delay(topology)
    if order.protected:
        _check_protectable(order)
    constraints = Constraints(avoided, only, tuple(budgets))
    return UNCONSTRAINED if constraints == UNCONSTRAINED else constraints


def without_missing(order: Order, topology: Topology) -> Order:
    """The order without those avoided nodes and links that are no longer in the topology."""

    def exists(link: LinkName) -> bool:
        if isinstance(link, str):
            return topology.link(link) is not None
        return topology.nodes.keys() >= set(link) and bool(topology.links_between(*link))

    if not (order.avoid_nodes or order.avoid_links):
        return order
    return order._replace(
        avoid_nodes=tuple(node for node in order.avoid_nodes or () if node in topology.nodes),
        avoid_links=tuple(filter(exists, order.avoid_links or ())),
    )


def _check_ends(order: Order, topology: Topology) -> None:
    for end, node, port in (
        ("source", order.source, order.source_port),
        ("destination", order.destination, order.destination_port),
    ):
        _check_nodes(topology, [node], end)
        if port and port not in (each.name for each in topology.nodes[node].ports):
            raise InputError(f"node {node!r} has no port {port!r}", f"{end}_port")
    if len(set(order.ports)) == 1:
        end = "destination_port" if order.destination_port else "destination"
        raise InputError("it must differ from the source", end)


def _of_unknown_delay(topology: Topology) -> frozenset[int]:
    if topology.links and len(topology.without_delay) == len(topology.links):
        raise InputError("no link of the topology has a delay_ms or a length_km", "max_delay_ms")
    return topology.without_delay


def _check_protectable(order: Order) -> None:
    faults = {
        "both its ends are on one node, so nothing between them can fail": (
            order.source == order.destination
        ),
        "a fixed `path` leaves no backup; use avoid_nodes or avoid_links": order.path,
        "its two paths are chosen together, so it cannot be `movable`": order.movable,
        "a transfer has no fixed minimum to protect; give a duration_s": order.volume,
    }
    for fault in filter(faults.get, faults):
        raise InputError(fault, "protected")


def _fixed_path(order: Order, topology: Topology, avoided: frozenset[int]) -> frozenset[int]:
    """The links between the nodes of the order's `path`, with all parallel links."""
    nodes = order.path or ()
    _check_nodes(topology, nodes, "path")
    if (nodes[0], nodes[-1]) != (order.source, order.destination) or len(set(nodes)) < len(nodes):
        raise InputError("it must lead from source to destination, with no node twice", "path")
    hops = [_links_joining(topology, *pair, "path") for pair in pairwise(nodes)]
    if any(map(avoided.issuperset, hops)) or len(hops) > (order.max_hops or len(hops)):
        raise InputError("it breaks the request's avoid_nodes, avoid_links or max_hops", "path")
    return frozenset[int]().union(*hops)


def _avoided_links(order: Order, topology: Topology) -> frozenset[int]:
    nodes = order.avoid_nodes or ()
    _check_nodes(topology, nodes, "avoid_nodes")
    if order.source in nodes or order.destination in nodes:
        raise InputError("a connection cannot avoid its own ends", "avoid_nodes")
    avoided = {link for node in nodes for _, link in topology.neighbours[node]}
    for named in order.avoid_links or ():
        if not isinstance(named, str):
            _check_nodes(topology, named, "avoid_links")
            avoided.update(_links_joining(topology, *named, "avoid_links"))
        elif link := topology.link(named):
            avoided.add(link.index)
        else:
            raise InputError(f"unknown link {named!r}", "avoid_links")
    return frozenset(avoided)


def _check_nodes(topology: Topology, nodes: Iterable[str], field_name: str) -> None:
    for node in nodes:
        if node not in topology.nodes:
            raise InputError(f"unknown node {node!r}", field_name)


def _links_joining(topology: Topology, one: str, other: str, field_name: str) -> list[int]:
    if links := topology.links_between(one, other):
        return links
    raise InputError(f"no link joins {one!r} and {other!r}", field_name)
