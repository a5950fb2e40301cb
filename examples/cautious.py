"""A policy that throttles only if a request earns `margin` times what the throttles lose."""

from provisioner_app.custom import NetworkView, Plan, Request


def decide(network: NetworkView, request: Request, margin: float = 2) -> Plan | None:
    if path := network.path_with_room(request, request.requested_bps):
        return network.plan(request, path, request.requested_bps)

    offers = []
    for path in network.paths(request, k=5):
        cuts = network.cheapest_cuts(path, request.min_bps)
        if cuts is not None:
            offers.append(network.plan(request, path, request.min_bps, cuts))

    best = min(offers, key=lambda plan: plan.loss_per_s, default=None)
    if (
        best
        and best.gain_per_s + request.blocking_cost / request.term_s >= margin * best.loss_per_s
    ):
        return best
    return None
