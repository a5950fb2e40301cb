from statistics import fmean, stdev

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.core.terms.term import Term
from provisioner_app.policies import policy_named
from provisioner_app.simulation.runs.bound import shortfall
from provisioner_app.simulation.runs.fluid import Fluid, concave_pieces
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.workload.timeline import Outage
from tests.support.networks import Draw, all_paths, ask, curve, topology_of

DAY = range(1)


def loss_over_all_paths(topology, requests, down):
    """The same LP with every simple path written out."""
    links = len(topology.ledger_links)
    columns, prices = [np.zeros(links + len(requests))], [0]
    for row, request in enumerate(requests, links):
        for path in all_paths(Network(topology), request.source, request.destination):
            if down.isdisjoint(path.links):
                columns.append(np.isin(range(links + len(requests)), [*path.links, row]))
                prices.append(request.revenue.per_gbit)
    limits = [
        *(x.capacity_bps for x in topology.ledger_links),
        *(x.requested_bps for x in requests),
    ]
    best = -linprog(-np.array(prices), np.array(columns).T, np.array(limits) / GBIT).fun
    return sum(each.revenue.at(each.requested_bps) for each in requests) - best


def timed(draw, topology, count):
    """Requests that overlap enough to crunch."""
    starts = sorted(draw.random.uniform(0, 20 * count) for _ in range(count))
    return [
        draw.request(topology)._replace(
            term=Term.of(start_s, draw.random.uniform(1, 1500)), movable=draw.random.random() < 0.3
        )
        for start_s in starts
    ]


@pytest.mark.parametrize("seed", range(25))
def test_column_generation_finds_the_optimum(seed):
    draw = Draw(seed, ports=seed % 2)
    topology = draw.topology()
    requests = [draw.request(topology) for _ in range(40)]
    down = frozenset(draw.random.sample(range(len(topology.links)), seed % 3))
    expected = loss_over_all_paths(topology, requests, down)
    assert Fluid(topology).loss(requests, down).per_s == approx(expected, abs=1e-4)


@pytest.mark.parametrize(("unit", "money"), [(1000, 1), (GBIT, 1e-6), (1000 * GBIT, 1e9)])
def test_any_units_will_do(unit, money):
    topology = topology_of("AB BC AC").with_capacities(lambda _: unit)
    request = ask("AB", 3 * unit / GBIT, price=money)
    assert Fluid(topology).loss([request], frozenset()).per_s == approx(money * unit / GBIT)


def test_all_is_lost_when_every_link_is_down():
    assert Fluid(topology_of("AB")).loss([ask("AB", 2, price=3)], frozenset({0})).per_s == approx(6)


def test_a_curve_is_raised_to_its_concave_envelope():
    request = ask("AB", 6, price=curve((1, 5), (3, 5), (4, 11), (5, 12)))
    assert concave_pieces(request) == [(GBIT, 5), (3 * GBIT, 2), (GBIT, 1), (GBIT, 0)]


@pytest.mark.parametrize("seed", range(6))
def test_no_policy_passes_it_with_curves_constraints_moves_and_failures(seed):
    draw = Draw(seed, curves="any", constrained=seed % 2)
    topology = draw.topology()
    requests = timed(draw, topology, 50)
    if seed % 3:  # Penalties would hide a policy that earned too much.
        requests = [each._replace(blocking_cost=0) for each in requests]
    outages = [Outage(seed % 4, 300, 900)]
    lost = shortfall(topology, requests, DAY, outages, step_s=0).lost.sum()
    assert lost > 0
    for name in ("baseline", "provisioner", "lp-k10", "sp-k10", "priced"):
        tally = run(topology, policy_named(name), requests, DAY, outages)
        assert tally.profit.sum() <= tally.offered.sum() - lost, name


def test_sampling_is_unbiased_and_owns_up_to_its_error():
    draw = Draw(1)
    topology = draw.topology()
    requests = timed(draw, topology, 80)
    exact = shortfall(topology, requests, DAY, step_s=0)
    samples = [shortfall(topology, requests, DAY, step_s=250, seed=seed) for seed in range(30)]
    sums = [each.lost.sum() for each in samples]
    assert exact.variance == 0
    assert abs(fmean(sums) - exact.lost.sum()) < 3 * stdev(sums) / len(sums) ** 0.5
    errors = [1.96 * each.variance**0.5 for each in samples]
    covered = [abs(x - exact.lost.sum()) <= error for x, error in zip(sums, errors, strict=True)]
    assert fmean(covered) >= 0.9
    assert fmean(errors) < exact.lost.sum()
