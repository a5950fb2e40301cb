"""All that happens to a network: the controller, `decide` and the simulator call these alike."""

from collections.abc import Iterable

from provisioner_app.core.connection import Connection
from provisioner_app.core.contract import Contract
from provisioner_app.core.network import Network
from provisioner_app.core.plan import NO_CAPACITY, Plan, Policy
from provisioner_app.core.topology import NO_PATH

Placements = list[tuple[int, Plan]]


def apply_plan(network: Network, connection_id: int, request: Contract, plan: Plan) -> None:
    """Throttle, move and admit as a served plan says, all or nothing."""
    admitted = Connection(connection_id, request, plan.path, plan.rate_bps)
    if not plan.throttles and not plan.moves:
        network.put(admitted)
        return
    changed = {key: network.connections[key].at_rate(rate) for key, _, rate in plan.throttles}
    for key, path in plan.moves:
        changed[key] = changed.get(key, network.connections[key])._replace(path=path)
    network.put_all([*changed.values(), admitted])


def admit(
    network: Network, policy: Policy, connection_id: int, request: Contract, remember: bool = True
) -> Plan:
    """Decide on a new request, and carry the plan out if it is served.

    Policies learn from the requests that the network is asked to `remember`; a preview is not one.
    """
    plan = policy.decide(network, request)
    if remember:
        network.recent.append(request)
        network.offered += 1
    if plan.refusal is None:
        apply_plan(network, connection_id, request, plan)
    return plan


def release(network: Network, policy: Policy, connection_ids: Iterable[int]) -> Placements:
    """End connections and hand out the room that they leave."""
    for connection_id in connection_ids:
        network.remove(connection_id)
    return settle(network, policy)


def settle(network: Network, policy: Policy) -> Placements:
    """Bring the connections in line with the links' states, then upgrade the degraded ones.

    Connections on links that are down lose their path. They, those already waiting and those on
    drained links are placed again, most valuable first. Returns the plans that were carried out,
    and the refusals of those that have just lost their path.
    """
    placements: Placements = []
    if network.down or network.waiting or network.drained:
        placements = _place_displaced(network, policy)
    if rates := policy.upgrade(network):
        network.put_all(network.connections[key].at_rate(rate) for key, rate in rates.items())
    network.loosened.clear()
    return placements


def _place_displaced(network: Network, policy: Policy) -> Placements:
    cut = {connection.id for connection in network.crossing(network.down)}
    for key in cut:
        network.put(Connection(key, network.connections[key].contract, NO_PATH, 0))
    leaving = {each.id for each in network.crossing(network.drained) if not each.held}

    def most_valuable_first(key: int) -> tuple[float, int]:
        request = network.connections[key].contract
        return -request.revenue.at(request.requested_bps), key

    placements = []
    for key in sorted(network.waiting | leaving, key=most_valuable_first):
        old = network.remove(key)
        plan = policy.decide(network, remainder(old.contract, network.now))
        if plan.served:
            apply_plan(network, key, old.contract, plan)
        else:
            network.put(old)  # It waits on, or stays on a drained link that still works.
        if plan.served or key in cut:
            placements.append((key, plan))
    return placements


def remainder(request: Contract, now: float) -> Contract:
    """The rest of a request, as a policy should see it: refusing it now costs no penalty."""
    return request._replace(blocking_cost=0.0, start_s=now, term_s=request.remaining_s(now) or 1.0)


def amend(
    network: Network, policy: Policy, connection_id: int, request: Contract
) -> tuple[Plan, Placements]:
    """Give a live connection new terms, or refuse and leave it as it is.

    It keeps its path where it can. Others are throttled only if the gain over what it earns
    already pays for that. Room that it gives up is handed out, as by `settle`.
    """
    old = network.remove(connection_id)
    plan = _plan_in_place(network, old, request)
    if plan is None and old.held:
        plan = NO_CAPACITY
    elif plan is None:
        plan = policy.decide(network, remainder(request, network.now))
        plan = _weighed_against(plan, old, request)
    if not plan.served:
        network.put(old)
        return plan, []
    if old.held:
        network.put(Connection(connection_id, request, plan.path, plan.rate_bps, held=True))
    else:
        apply_plan(network, connection_id, request, plan)
    return plan, settle(network, policy)


def _plan_in_place(network: Network, old: Connection, request: Contract) -> Plan | None:
    if old.waiting:
        return Plan("none", crunched=False)
    if not request.constraints.allow(old.path):
        return None
    room = old.rate_bps if old.held else min(network.free_bps[link] for link in old.path.links)
    rate = min(room, request.requested_bps)
    asks_for_more = request.requested_bps > old.contract.requested_bps
    if rate < (request.requested_bps if asks_for_more else request.min_bps):
        return None
    if old.held and rate != old.rate_bps:
        return None
    return Plan("fit", False, old.path, rate, request.revenue.at(rate))


def _weighed_against(plan: Plan, old: Connection, request: Contract) -> Plan:
    """Refuse a plan that is worse than leaving the connection where it is."""
    could_stay = request.constraints.allow(old.path) and old.rate_bps >= request.min_bps
    if plan.served and could_stay and plan.rate_bps <= old.rate_bps and plan.crunched:
        return plan._replace(refusal="no_capacity")
    if plan.served and plan.throttles and request.constraints.allow(old.path):
        extra = plan.gain_per_s - request.revenue.at(min(old.rate_bps, plan.rate_bps))
        if extra < plan.loss_per_s:
            return plan._replace(gain_per_s=extra, refusal="unprofitable")
    return plan
