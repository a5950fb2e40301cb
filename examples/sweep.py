"""Sweep a policy's parameter, and plot it in sweep.png: python examples/sweep.py [DAYS]"""

import sys
from functools import partial

import matplotlib.pyplot as plt
import networkx as nx

from provisioner_app.custom import NetworkView, Plan, Request
from provisioner_app.simulator import simulate

MARGINS = [0, 0.5, 1, 2, 3, 4]


def decide(network: NetworkView, request: Request, margin: float) -> Plan | None:
    """Throttle only for a request that is worth `margin` times what the throttles lose."""
    if path := network.path_with_room(request, request.requested_bps):
        return network.plan(request, path, request.requested_bps)
    offers = [
        network.plan(request, path, request.min_bps, new_rates)
        for path in network.paths(request, k=3)
        if (new_rates := network.cheapest_cuts(path, request.min_bps)) is not None
    ]
    best = min(offers, key=lambda plan: plan.loss_per_s, default=None)
    worth = request.revenue.at(request.min_bps) + request.blocking_cost / request.term_s
    return best if best and worth >= margin * best.loss_per_s else None


days = max(2, int(sys.argv[1])) if sys.argv[1:] else 40
graph = nx.petersen_graph()
nx.set_edge_attributes(graph, "20Gbps", "capacity")
policies = {f"margin {margin}": partial(decide, margin=margin) for margin in MARGINS}
_, *rows, bound = simulate(policies, topology=graph, load=0.15, days=days, workers=2)
for row in [*rows, bound]:
    print(f"{row['policy']:12} recovers {row['recovered']:.1%} ± {row['recovered_ci95']:.1%}")

shares = [100 * row["recovered"] for row in rows]
errors = [100 * row["recovered_ci95"] for row in rows]
best, error = 100 * bound["recovered"], 100 * bound["recovered_ci95"]

figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
axes.axhline(best, color="gray", linestyle="--", label="Upper bound")
axes.axhspan(best - error, best + error, color="gray", alpha=0.2, linewidth=0)
axes.errorbar(MARGINS, shares, errors, marker="o", capsize=4, label="The policy")
axes.set_title(f"Petersen graph, {days} days, with 95% confidence intervals")
axes.set_xlabel("Margin: the least ratio of a request's worth to the throttles' loss")
axes.set_ylabel("The baseline's loss that is recovered (%)")
axes.legend()
figure.savefig("sweep.png", dpi=150)
