"""CPU time of a crunched decision in scenario C, against the textbook build in the same run.

python -m benchmarks.decisions.speed [--days 5] [--sample 300]
"""

import gc
from math import isclose
from statistics import fmean, median

import click

from benchmarks.decisions.textbook import Textbook
from benchmarks.decisions.timing import (
    Stopwatch,
    crunched_states,
    percentile,
    precompute_paths,
    print_markdown,
    simulate,
    timed,
)
from provisioner_app.core.decide.cag_export import edge_count, vertex_count
from provisioner_app.policies import policy_named, warm_up

POLICIES = ["provisioner", "provisioner-k1", "lp-k1", "lp-k10", "lp-k100", "sp-k10", "priced"]
TIMES = ["mean, ms", "median, ms", "99th percentile, ms"]


def times(seconds: list[float]) -> list[str]:
    return [
        f"{each * 1e3:.2f}" for each in (fmean(seconds), median(seconds), percentile(seconds, 0.99))
    ]


def against_the_textbook(days: int, sample: int) -> None:
    states = crunched_states("C", days, sample)
    gc.freeze()  # Or a sweep of these copies, at 0.2 s, would be charged to one decision.
    textbook = Textbook()
    ours, by_pulp = (
        [timed(policy_named("provisioner", solver=solver).decide, *state) for state in states]
        for solver in ("builtin", "pulp")
    )
    theirs = []
    for network, request in states:
        textbook.update(network)  # Not timed, though the graph's upkeep is a cost of that build.
        theirs.append(timed(textbook.decide, network, request))
    fast, middle, slow = ([seconds for _, seconds in runs] for runs in (ours, by_pulp, theirs))
    print_markdown(
        ["build", *TIMES, "times as fast"],
        [
            ["textbook", *times(slow), 1],
            ["provisioner, pulp", *times(middle), f"{fmean(slow) / fmean(middle):.0f}"],
            ["provisioner, builtin", *times(fast), f"{fmean(slow) / fmean(fast):.0f}"],
        ],
    )
    for name, runs in (("the textbook", theirs), ("pulp", by_pulp)):
        pairs = [(one, other) for (one, _), (other, _) in zip(ours, runs, strict=True)]
        same = sum(
            (one.refusal, one.rate_bps) == (other.refusal, other.rate_bps)
            and isclose(one.loss_per_s, other.loss_per_s, abs_tol=1e-6)
            for one, other in pairs
        )
        cuts = sum(one.throttles == other.throttles for one, other in pairs)
        print(f"\nSame outcome, rate and loss as {name} in {same} of {len(states)} decisions;")
        print(f"the very same throttles in {cuts}.")
    sizes = [(len(each.connections), vertex_count(each), edge_count(each)) for each, _ in states]
    means = map(fmean, zip(*sizes, strict=True))
    print("On average {:,.0f} connections, {:,.0f} vertices and {:,.0f} edges.".format(*means))


def each_policy(days: int) -> None:
    watches = {name: Stopwatch() for name in POLICIES}
    for name, watch in watches.items():
        simulate("C", days, watch.around(policy_named(name)))
    unit = fmean(watches["provisioner"].crunched)
    print_markdown(
        ["policy", "crunched", *TIMES, "mean ÷ provisioner's", "all work per request, µs"],
        (
            [
                name,
                f"{len(watch.crunched):,}",
                *times(watch.crunched),
                f"{fmean(watch.crunched) / unit:.1f}",
                f"{watch.per_request_s * 1e6:.0f}",
            ]
            for name, watch in watches.items()
        ),
    )


@click.command(help=__doc__)
@click.option("--days", default=5, type=click.IntRange(1))
@click.option("--sample", default=300, type=click.IntRange(1), help="Decisions for the textbook.")
def main(days: int, sample: int) -> None:
    warm_up()
    precompute_paths(1, 10, 100)
    against_the_textbook(days, sample)
    each_policy(days)


if __name__ == "__main__":
    main()
