"""CPU time of a protected decision, against that of a crunched decision with no protection.

Both come from the same days of scenario B. The second run protects every interactive request.
"""

from statistics import fmean

import click

from benchmarks.decisions.timing import percentile, precompute_paths, print_markdown, timed
from provisioner_app.core.decide.plan import Plan, Policy
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.operations import admit, settle
from provisioner_app.core.terms.contract import Contract
from provisioner_app.formats.topology import load_topology
from provisioner_app.policies import policy_named, warm_up
from provisioner_app.simulation.workload.traffic import SCENARIOS, Traffic


def decisions(policy: Policy, days: int, protect: bool) -> list[tuple[Contract, Plan, float]]:
    network, found = Network(load_topology("usnet")), []
    for key, request in enumerate(Traffic(network.topology, SCENARIOS["B"]).requests(range(days))):
        network.now = request.term.start_s
        if network.agenda.next_s <= network.now:
            settle(network, policy)
        request = request._replace(protected=protect and request.service_class == "interactive")
        found.append((request, *timed(admit, network, policy, key, request)))
    return found


@click.command(help=__doc__)
@click.option("--days", default=3, type=click.IntRange(1))
def main(days: int) -> None:
    warm_up()
    precompute_paths(10)
    rows = []
    for solver in ("builtin", "pulp"):
        plain, mixed = (
            decisions(policy_named("provisioner", solver=solver), days, x) for x in (False, True)
        )
        kinds = {
            "crunched, with no protection": [s for _, plan, s in plain if plan.crunched],
            "protected": [s for request, _, s in mixed if request.protected],
            "protected and crunched": [s for x, plan, s in mixed if x.protected and plan.crunched],
        }
        baseline_s = fmean(kinds["crunched, with no protection"])
        for kind, seconds in kinds.items():
            mean_s, high_s = fmean(seconds), percentile(seconds, 0.99)
            times = f"{mean_s * 1e3:.2f}", f"{high_s * 1e3:.1f}", f"{mean_s / baseline_s:.2f}"
            rows.append([solver, kind, len(seconds), *times])
    print_markdown(["solver", "decisions", "count", "mean, ms", "99th percentile", "ratio"], rows)


if __name__ == "__main__":
    main()
