"""Every short cut loses what the plain LP loses, and the plain LP what the paper's model does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from provisioner_app.core.decide.throttling import pieces_of, shortfalls
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies import policy_named
from provisioner_app.policies.solvers.path_lp import in_whole_bits, solve_path_lp
from provisioner_app.policies.solvers.simplex import cheapest_cover
from provisioner_app.policies.throttler import Throttler
from tests.support.networks import (
    Draw,
    all_paths,
    ask,
    connect,
    curve,
    network_of,
    path_of,
    throttles_gbps,
)

SCALES = [(1000, 1.0), (GBIT, 1.0), (GBIT, 1e-9), (10**12, 1e9), (5 * 10**13, 1.0)]


def check_cuts(network, needs, cuts):
    """Whole bit/s, within each minimum, enough for each link, and not one bit in vain."""
    spare = {
        link: sum(cuts.by_bps.get(key, 0) for key in network.capacity.on_link[link]) - need
        for link, need in needs.items()
    }
    assert min(spare.values(), default=0) >= 0
    for key, cut in cuts.by_bps.items():
        connection = network.connections[key]
        assert type(cut) is int and 0 < cut <= connection.throttleable_bps
        assert any(spare.get(link) == 0 for link in connection.path.links)
    real = sum(network.connections[key].loss_per_s(cut) for key, cut in cuts.by_bps.items())
    assert cuts.loss_per_s == pytest.approx(real, rel=1e-6)


def the_papers_model(network, path, rate_bps):
    """Section V-C as printed, over new rates in Gbit/s, for linear prices. None if infeasible."""
    crossing = network.crossing(path.links)
    prices = np.array([each.contract.revenue.per_gbit for each in crossing])
    rates = np.array([each.rate_bps for each in crossing]) / GBIT
    result = linprog(
        -prices,
        A_ub=[[link in each.path.links for each in crossing] for link in path.links],
        b_ub=[(network.topology.links[link].capacity_bps - rate_bps) / GBIT for link in path.links],
        bounds=[(each.contract.min_bps / GBIT, each.rate_bps / GBIT) for each in crossing],
    )
    return prices @ rates + result.fun if result.success else None


def test_the_plain_lp_is_the_papers_model():
    solved = 0
    for seed in range(60):
        network, request = Draw(seed).crowded()
        for path in all_paths(network, *request[:2])[:3]:
            needs = shortfalls(network, path, request.requested_bps)
            expected = the_papers_model(network, path, request.requested_bps)
            assert (needs is None) == (expected is None)
            if needs:
                assert solve_path_lp(network, needs).loss_per_s == pytest.approx(expected, abs=1e-6)
                solved += 1
    assert solved > 50


@pytest.mark.parametrize("curves", [None, "concave"])
@pytest.mark.parametrize(("unit", "money"), SCALES)
@pytest.mark.parametrize("seeds", [20, pytest.param(600, marks=pytest.mark.soak)])
def test_short_cuts_lose_the_same_as_the_plain_lp(seeds, unit, money, curves):
    several_links = 0
    for seed in range(seeds):
        network, request = Draw(f"{seed} {unit}", unit, money, curves).crowded()
        throttler = Throttler(network, "builtin")
        for rate in (request.min_bps, request.requested_bps):
            for path in all_paths(network, *request[:2])[:4]:
                needs = shortfalls(network, path, rate)
                if not needs:
                    continue
                plain = solve_path_lp(network, needs)
                rounding = plain.loss_per_s * 1e-6 + 10 * money / GBIT * len(needs)
                if plain.loss_per_s > rounding:
                    assert throttler.cheapest(path, rate, plain.loss_per_s - rounding) is None
                quick = throttler.cheapest(path, rate, plain.loss_per_s + rounding)
                assert quick.loss_per_s == pytest.approx(plain.loss_per_s, abs=rounding)
                check_cuts(network, needs, quick)
                check_cuts(network, needs, plain)
                several_links += len(needs) > 1
    assert several_links > seeds


def test_skipping_paths_by_their_bounds_never_skips_the_cheapest():
    policy, compared = policy_named("lp-k100"), 0
    for seed in range(60):
        network, request = Draw(seed, curves="concave").crowded()
        request = request._replace(min_bps=request.requested_bps)
        every = [shortfalls(network, p, request.min_bps) for p in all_paths(network, *request[:2])]
        losses = [solve_path_lp(network, needs).loss_per_s for needs in every if needs]
        plan = policy.decide(network, request)
        assert (plan.refusal == "no_capacity") == (not losses)
        assert plan.loss_per_s == pytest.approx(min(losses, default=0), abs=1e-6)
        compared += len(losses) > 1
    assert compared > 20


@settings(max_examples=200)
@given(
    needs=st.lists(st.integers(1, 40), min_size=1, max_size=6),
    goods=st.lists(
        st.tuples(st.integers(0, 9), st.integers(1, 30), st.integers(1, 63)),
        min_size=1,
        max_size=25,
    ),
)
def test_the_small_simplex_agrees_with_a_general_solver(needs, goods):
    unit = 2**20  # So that halves are whole.
    needs = [need * unit for need in needs]
    prices, widths, covers = zip(*((p, w * unit, c) for p, w, c in goods), strict=True)
    matrix = np.array([[cover >> row & 1 for cover in covers] for row in range(len(needs))])
    expected = linprog(prices, -matrix, -np.array(needs), bounds=[(0, w) for w in widths])
    amounts = cheapest_cover(needs, prices, widths, covers)
    if not expected.success:
        assert amounts is None
    elif amounts is not None:
        assert np.dot(prices, amounts) == pytest.approx(expected.fun)
        assert all(matrix @ amounts >= needs)
        assert all(0 <= amount <= width for amount, width in zip(amounts, widths, strict=True))


def test_halves_are_rounded_up():
    assert cheapest_cover([3, 3, 3], [1, 1, 1], [9, 9, 9], [0b011, 0b110, 0b101]) == [2, 2, 2]


def test_an_answer_in_thirds_goes_to_the_general_solver():
    """Each connection takes three of the four links, by a bypass around the fourth."""
    network = network_of("AB:9 BC:9 CD:9 DE:9 BF FC CG GD")
    for nodes in ("ABCD", "BCDE", "ABFCDE", "ABCGDE"):
        connect(network, nodes, 3, 1)
    assert cheapest_cover([3] * 4, [1] * 4, [2] * 4, [0b0111, 0b1110, 0b1101, 0b1011]) is None
    path = path_of(network, "ABCDE")
    assert Throttler(network, "builtin").cheapest(path, 3 * GBIT) == (
        4,
        dict.fromkeys([1, 2, 3, 4], GBIT),
    )
    check_cuts(
        network, dict.fromkeys(path.links, GBIT), Throttler(network, "builtin").cheapest(path, GBIT)
    )


def test_a_need_of_one_bit_is_met_beside_one_of_terabits():
    network = network_of("AB BC", gbps=10_000)
    wide = connect(network, "AB", 10_000, 1, price=1e-6)
    narrow = connect(network, "BC", 10_000, 1, price=1e6)
    assert solve_path_lp(network, {0: 5 * 10**12, 1: 1}).by_bps == {wide: 5 * 10**12, narrow: 1}


def test_a_rounded_answer_is_mended_both_ways():
    network = network_of("AB BC")
    first, second = connect(network, "AB", 10, 9), connect(network, "BC", 10, 5)
    mended = in_whole_bits(network, {0: GBIT, 1: GBIT}, {first: GBIT + 2, second: GBIT - 2})
    assert mended.by_bps == {first: GBIT, second: GBIT}


def test_one_long_connection_is_cut_in_place_of_two_short_ones():
    network = network_of("AB BC")
    long = connect(network, "ABC", 5, 1, price=3)
    connect(network, "AB", 5, 1, price=2)
    connect(network, "BC", 5, 1, price=2)
    assert throttles_gbps(policy_named("lp-k1").decide(network, ask("AC", 2, price=9))) == {long: 2}


def test_a_concave_curve_gives_up_its_cheap_top_first():
    network = network_of("AB")
    curved = connect(network, "AB", 5, 1, price=curve((4, 40), (5, 41)))
    flat = connect(network, "AB", 5, 1, price=2)
    plan = policy_named("lp-k1").decide(network, ask("AB", 3, price=9))
    assert (throttles_gbps(plan), plan.loss_per_s) == ({curved: 1, flat: 2}, 5)


def test_a_curve_that_is_not_concave_is_chosen_by_its_envelope_and_charged_in_full():
    network = network_of("AB")
    cliff = connect(network, "AB", 5, 1, price=curve((4, 0), (5, 8)))
    flat = connect(network, "AB", 5, 1, price=3)
    assert pieces_of(network.cag.vertices[cliff]) == [(2, cliff, 4 * GBIT)]
    request = ask("AB", 1, price=5)
    plan = policy_named("lp-k1").decide(network, request)
    assert (throttles_gbps(plan), plan.loss_per_s, plan.refusal) == ({cliff: 1}, 8, "unprofitable")
    plan = policy_named("exact").decide(network, request)
    assert (throttles_gbps(plan), plan.loss_per_s, plan.refusal) == ({flat: 1}, 3, None)
