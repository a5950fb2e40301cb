"""A request that only the switches' state stands in the way of is not blocked, but put off."""

from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

_SWITCHES_NAMED = 8


def require_edges(dataplane: Dataplane, request: Contract) -> None:
    for port in (request.source, request.destination):
        if fault := dataplane.port_fault(port):
            raise NotInstalledError(f"node {port}: {fault}")
    if fault := dataplane.pair_fault(request.source, request.destination):
        raise NotInstalledError(f"node {request.order.source}: {fault}")


def require_switches(network: Network, dataplane: Dataplane, request: Contract) -> None:
    """Raises `NotInstalledError`, which names the switches or the fault to wait for."""
    if network.links.unreachable and not dataplane.can_route():
        raise _waiting_for_switches(dataplane)
    require_edges(dataplane, request)
    faulty = network.links.misconfigured | network.links.mtu_too_small_for(request)
    if not (network.links.unreachable or faulty):
        return

    def path_avoiding(excluded: frozenset[int]) -> Path | None:
        return network.routes.shortest_allowed(request.paths_avoiding(excluded))

    excluded = network.excluded(request)
    if path_avoiding(excluded):
        return
    anyway = (
        network.links.down
        | network.links.drained
        | request.constraints.excluded(len(network.capacity.free_bps))
    )
    if path_avoiding(excluded - (network.links.unreachable - faulty - anyway)):
        raise _waiting_for_switches(dataplane)
    path = path_avoiding(excluded - ((network.links.unreachable | faulty) - anyway))
    for link in path.links if path else ():
        if link in faulty:
            name = network.topology.links[link].id
            raise NotInstalledError(f"link {name}: {dataplane.link_fault(link)}")


def _waiting_for_switches(dataplane: Dataplane) -> NotInstalledError:
    states = dataplane.switch_states().items()
    absent = [node for node, state in states if not state.openflow or state.ovsdb is False]
    away = absent or [node for node, state in states if not state.in_step]
    more = f" and {len(away) - _SWITCHES_NAMED} more" if len(away) > _SWITCHES_NAMED else ""
    names = ", ".join(away[:_SWITCHES_NAMED])
    return NotInstalledError(f"waiting for these switches: {names}{more}")
