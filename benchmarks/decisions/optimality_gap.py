"""How often, and by how much, the CAG and the LP miss the cheapest set of throttles.

    python -m benchmarks.decisions.optimality_gap [--days 5] [--sample 400]

Every approach decides on the same crunched requests, taken from `provisioner`'s runs of scenarios
A, B and C. Its loss is set against the least possible at the rate that it chose.
"""

from collections.abc import Callable
from statistics import fmean

import click

from benchmarks.decisions.timing import State, crunched_states, percentile, print_markdown, timed
from provisioner_app.core.decide.cag_search import View, cheapest_path
from provisioner_app.core.decide.plan import NO_CAPACITY, Plan
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.policies import exact, policy_named
from provisioner_app.policies.provisioner import throttle_set

AMPLE_S = 600.0
Decide = Callable[[Network, Contract], Plan]


def cag_alone(network: Network, request: Contract) -> Plan:
    found = cheapest_path(network, request, View(request.min_bps))
    return throttle_set(network, request, request.min_bps, found) if found else NO_CAPACITY


APPROACHES: dict[str, Decide] = {
    "CAG alone, at the minimum": cag_alone,
    "provisioner-k1": policy_named("provisioner-k1").decide,
    "provisioner": policy_named("provisioner").decide,
    "provisioner, midpoint weight": policy_named("provisioner", "midpoint").decide,
    **{name: policy_named(name).decide for name in ("lp-k1", "lp-k10", "lp-k100", "sp-k10")},
    "exact, under its time limit": exact.decide,
}


class Optimum:
    """The least loss for one request, by rate; None where no set of throttles will do."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._by_rate: dict[int, float | None] = {}

    def at(self, rate_bps: int) -> float | None:
        if rate_bps not in self._by_rate:
            plan = exact.cheapest_offer(*self.state, rate_bps, time_limit_s=AMPLE_S)
            self._by_rate[rate_bps] = plan.loss_per_s if plan else None
        return self._by_rate[rate_bps]


def gap(plans: list[Plan], optima: list[Optimum]) -> list[str]:
    losses = [
        (plan.loss_per_s, optimum.at(plan.rate_bps) or 0.0)
        for plan, optimum in zip(plans, optima, strict=True)
        if plan.rate_bps
    ]
    dearer = sum(loss > least * (1 + 1e-6) + 1e-9 for loss, least in losses)
    excess = sum(loss for loss, _ in losses) / sum(least for _, least in losses) - 1
    shares = len(losses) - dearer, dearer, len(plans) - len(losses)
    hops = fmean(len(plan.path.links) for plan in plans if plan.rate_bps)
    return [*(f"{each / len(plans):.1%}" for each in shares), f"{excess:z.1%}", f"{hops:.1f}"]


@click.command(help=__doc__)
@click.option("--days", default=5, type=click.IntRange(1))
@click.option("--sample", default=400, type=click.IntRange(1), help="Requests per scenario.")
def main(days: int, sample: int) -> None:
    every = [Optimum(state) for name in "ABC" for state in crunched_states(name, days, sample)]
    optima = [each for each in every if each.at(each.state[1].min_bps) is not None]
    free = sum(not each.at(each.state[1].min_bps) for each in optima)
    print(f"Of {len(every):,} crunched requests, {len(optima):,} can be served at all,", end=" ")
    print(f"and {free:,} of those at their minimum with no loss.")

    runs = {
        name: [timed(decide, *each.state) for each in optima] for name, decide in APPROACHES.items()
    }
    print_markdown(
        ["approach", "cheapest set", "a dearer set", "no set", "extra loss", "hops"],
        ([name, *gap([plan for plan, _ in run], optima)] for name, run in runs.items()),
    )
    seconds = [each for _, each in runs["exact, under its time limit"]]
    mean, high, most = fmean(seconds), percentile(seconds, 0.99), max(seconds)
    print(f"\nCPU seconds of exact: mean {mean:.3f}, 99th percentile {high:.2f}, most {most:.2f}.")


if __name__ == "__main__":
    main()
