"""CPU time of decisions beside 10,000 bookings, against the same requests with none.

python -m benchmarks.decisions.calendar_speed [--rounds 5]
"""

from collections.abc import Iterable, Iterator
from itertools import islice, product
from random import Random
from statistics import fmean

import click

from benchmarks.decisions.timing import precompute_paths, print_markdown, timed
from provisioner_app.core.decide.plan import apply_plan
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.operations import admit
from provisioner_app.core.schedule.bookings import booked_plan, path_for_term
from provisioner_app.core.terms.contract import Contract
from provisioner_app.formats.topology import load_topology
from provisioner_app.policies import policy_named, warm_up
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.workload.traffic import DAY_S, SCENARIOS, Traffic

BOOKINGS = 10_000
USNET = load_topology("usnet")
# Days over which the bookings start, and their size beside the scenario's requests.
SPREADS = {"none": (0, 0.0), "over 30 days": (30, 1.0), "over 2 days": (2, 1 / 15)}


def bookings(days: int, size: float) -> Iterator[Contract]:
    random = Random(1)
    requests = Traffic(USNET, SCENARIOS["B"], seed=2, size_scale=size).requests(range(100))
    for request in islice(requests, BOOKINGS):
        start_s = random.uniform(1000, days * DAY_S)
        term = request.term.starting_at(start_s)._replace(asked_s=0.0, start_by_s=start_s)
        order = request.order._replace(start_at=start_s)
        yield request._replace(term=term, order=order)


def book(network: Network, contracts: Iterable[Contract]) -> None:
    for number, booking in enumerate(contracts, 10**6):
        path, _ = path_for_term(network, booking)
        assert path
        apply_plan(network, number, booking, booked_plan(booking, path))


def one_day(policy: str, tenant: str | None, days: int, size: float) -> tuple[float, ...]:
    """Mean seconds to decide on a request and enter it: for all, those that fit, and the rest."""
    to_book = bookings(days, size) if days else iter(())
    day = Traffic(USNET, SCENARIOS["B"]).requests([0])
    requests = (each._replace(tenant=tenant) for each in day)
    counts = run(
        USNET, policy_named(policy), requests, range(1), (), lambda net, *_: book(net, to_book)
    ).counts
    total, crunched = counts.requests.total(), counts.crunched.total()
    fitting_s = (counts.cpu_s - counts.crunched_cpu_s) / (total - crunched)
    return counts.cpu_s / total, fitting_s, counts.crunched_cpu_s / crunched


def booking_s(already: int) -> float:
    network, contracts = Network(USNET), list(bookings(30, 1.0))
    book(network, contracts[100 : 100 + already])
    policy = policy_named("provisioner")
    return fmean(timed(admit, network, policy, *each)[1] for each in enumerate(contracts[:100]))


@click.command(help=__doc__)
@click.option("--rounds", default=5, type=click.IntRange(1), help="The quickest counts.")
def main(rounds: int) -> None:
    warm_up()
    precompute_paths(10)
    rows = []
    for policy, tenant in product(("provisioner", "priced"), (None, "tenant")):
        runs = [[one_day(policy, tenant, *x) for x in SPREADS.values()] for _ in range(rounds)]
        best = [[*map(min, zip(*each, strict=True))] for each in zip(*runs, strict=True)]
        for spread, own in zip(SPREADS, best, strict=True):
            pairs = zip(own, best[0], strict=True)
            cells = (f"{x * 1e6:.0f} ({x / none:.2f}×)" for x, none in pairs)
            rows.append([policy, tenant or "operator", spread, *cells])
    print_markdown(["policy", "caller", "bookings", "all, µs", "fits", "crunched"], rows)
    first_s, last_s = booking_s(0), booking_s(BOOKINGS - 100)
    print(
        f"\nTo decide on a booking: {first_s * 1e3:.2f} ms at first, {last_s * 1e3:.2f} ms at last."
    )


if __name__ == "__main__":
    main()
