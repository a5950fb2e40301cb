"""A request that has no path only because of a switch's fault is not blocked, but gets 503."""

from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

_SWITCHES_NAMED = 8


def require_ports(dataplane: Dataplane, request: Contract, now: float) -> None:
    for port in (request.source, request.destination):
        if fault := dataplane.port_fault(port, later=request.term.start_s > now):
            raise NotInstalledError(f"node {port}: {fault}")
    if fault := dataplane.pair_fault(request.source, request.destination):
        raise NotInstalledError(f"node {request.order.source}: {fault}")


def require_failover(dataplane: Dataplane, request: Contract) -> None:
    """Refuse protection as bad input where no wait could help, as when meters enforce the rates."""
    if request.protected and (fault := dataplane.protection_fault()):
        raise InputError(fault, "protected")


def require_switches(network: Network, dataplane: Dataplane, request: Contract) -> None:
    """Raise `NotInstalledError` if the request must wait for a switch, or for a fault's fix."""
    if network.links.unreachable and not dataplane.can_route():
        raise _waiting_for_switches(dataplane)
    require_ports(dataplane, request, network.now)
    faulty = network.links.misconfigured | network.links.mtu_too_small_for(request)
    if request.protected:
        _require_two_paths(network, dataplane, request, faulty | network.links.unprotectable)
        return
    if not (network.links.unreachable or faulty):
        return

    def path_avoiding(excluded: frozenset[int]) -> Path | None:
        return network.routes.shortest_allowed(request.paths_avoiding(excluded))

    excluded = network.excluded(request)
    if path_avoiding(excluded):
        return
    ruled_out = request.constraints.excluded(len(network.capacity.free_bps))
    closed = network.closed_by_windows(request)
    anyway = network.links.down | network.links.drained | closed | ruled_out
    if path_avoiding(excluded - (network.links.unreachable - faulty - anyway)):
        raise _waiting_for_switches(dataplane)
    path = path_avoiding(excluded - ((network.links.unreachable | faulty) - anyway))
    for link in path.links if path else ():
        if link in faulty:
            name = network.topology.links[link].id
            raise NotInstalledError(f"link {name}: {dataplane.link_fault(link)}")


def _require_two_paths(
    network: Network, dataplane: Dataplane, request: Contract, faulty: frozenset[int]
) -> None:
    """Room is not looked at, since a backup may share the room on a link that is full."""
    links = network.links
    if not (links.unreachable or faulty):
        return
    ruled_out = request.constraints.excluded(len(network.capacity.free_bps))
    anyway = links.down | links.drained | network.closed_by_windows(request) | ruled_out

    def has_pair_without(excluded: frozenset[int]) -> bool:
        return network.routes.has_pair(request.paths_avoiding(anyway | excluded))

    if has_pair_without(links.unreachable | faulty) or not has_pair_without(frozenset()):
        return
    if has_pair_without(faulty):
        raise _waiting_for_switches(dataplane)
    shortest = network.routes.shortest_allowed(request.paths_avoiding(anyway))
    link = min(faulty.intersection(shortest.links if shortest else ()) or faulty)
    fault = dataplane.link_fault(link) or "a switch at its end can protect no more connections"
    raise NotInstalledError(f"link {network.topology.links[link].id}: {fault}")


def _waiting_for_switches(dataplane: Dataplane) -> NotInstalledError:
    states = dataplane.switch_states().items()
    disconnected = [node for node, state in states if not state.openflow or state.ovsdb is False]
    nodes = disconnected or [node for node, state in states if not state.in_step]
    more = f" and {len(nodes) - _SWITCHES_NAMED} more" if len(nodes) > _SWITCHES_NAMED else ""
    names = ", ".join(nodes[:_SWITCHES_NAMED])
    return NotInstalledError(f"waiting for these switches: {names}{more}")
