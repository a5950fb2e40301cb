"""CPU time of decisions beside 10,000 bookings, against the same requests with none.

python -m benchmarks.calendar_speed [--rounds 5]
"""

from collections.abc import Iterator
from itertools import islice
from random import Random
from statistics import fmean

import click

from benchmarks.decisions import Stopwatch, precompute_paths, print_markdown
from provisioner_app.core.bookings import booked_plan, path_for_term
from provisioner_app.core.contract import Contract
from provisioner_app.core.network import Network
from provisioner_app.core.plan import Plan, apply_plan
from provisioner_app.formats.topology import load_topology
from provisioner_app.policies import policy_named, warm_up
from provisioner_app.simulation.runner import run
from provisioner_app.simulation.traffic import DAY_S, SCENARIOS, Traffic

BOOKINGS = 10_000
USNET = load_topology("usnet")
# Days over which the bookings start, and their size beside the scenario's requests.
SPREADS = {"none": (0, 0.0), "over 30 days": (30, 1.0), "over 2 days": (2, 1 / 15)}


def bookings(days: int, size: float) -> Iterator[Contract]:
    random = Random(1)
    requests = Traffic(USNET, SCENARIOS["B"], seed=2, size_scale=size).requests(range(100))
    for request in islice(requests, BOOKINGS):
        yield request._replace(asked_s=0.0, start_s=random.uniform(1000, days * DAY_S))


def one_day(policy_name: str, days: int, size: float) -> Stopwatch:
    watch, policy = Stopwatch(), policy_named(policy_name)
    watched = watch.around(policy)
    to_book = bookings(days, size) if days else iter(())

    def decide(network: Network, request: Contract) -> Plan:
        for number, booking in enumerate(to_book, 10**6):  # Ahead of the first request.
            path, _ = path_for_term(network, booking)
            assert path
            apply_plan(network, number, booking, booked_plan(booking, path))
        # The decisions at the bookings' own starts are not counted.
        return (watched if request.asked_s is None else policy).decide(network, request)

    requests = Traffic(USNET, SCENARIOS["B"]).requests(range(1))
    run(USNET, policy._replace(decide=decide), requests, range(1))
    return watch


@click.command(help=__doc__)
@click.option("--rounds", default=5, type=click.IntRange(1), help="The quickest counts.")
def main(rounds: int) -> None:
    warm_up()
    precompute_paths(10)
    rows = []
    for policy in ("provisioner", "priced"):
        runs = [[one_day(policy, *each) for each in SPREADS.values()] for _ in range(rounds)]
        means = [
            [min(fmean(getattr(x, kind)) for x in watches) for kind in ("fitting", "crunched")]
            for watches in zip(*runs, strict=True)
        ]
        for spread, own in zip(SPREADS, means, strict=True):
            pairs = zip(own, means[0], strict=True)
            rows.append(
                [policy, spread, *(f"{x * 1e6:.1f} ({x / none:.2f}×)" for x, none in pairs)]
            )
    print_markdown(["policy", "bookings", "fits, µs", "crunched, µs"], rows)


if __name__ == "__main__":
    main()
