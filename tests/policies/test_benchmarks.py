"""The benchmarks of decisions measure what they claim to. Nothing here is timed."""

import pytest

from benchmarks.decisions.optimality_gap import Optimum, gap
from benchmarks.decisions.scaling import ONE_IN, Crunch
from benchmarks.decisions.textbook import Textbook
from benchmarks.decisions.timing import Stopwatch
from provisioner_app.core.decide.plan import NO_CAPACITY
from provisioner_app.formats.topology import load_topology
from provisioner_app.policies import policy_named
from tests.support.networks import ask, connect, network_of, worked_example


def decided_by_the_textbook(textbook, network, request):
    textbook.update(network)
    return textbook.decide(network, request)


def test_the_textbook_build_follows_the_network_and_solves_the_worked_example():
    textbook, (network, request) = Textbook(), worked_example()
    plan = decided_by_the_textbook(textbook, network, request)
    assert (plan.method, plan.loss_per_s, textbook.graph.size()) == ("cag", 15, 30)
    network.remove(1)
    assert decided_by_the_textbook(textbook, network, request).loss_per_s == 0


def test_the_textbook_build_reaches_the_lp():
    network = network_of("AB")
    connect(network, "AB", 5, 4, price=1)
    connect(network, "AB", 5, 1, price=3)
    plan = decided_by_the_textbook(Textbook(), network, ask("AB", 2, price=9))
    assert (plan.method, plan.loss_per_s) == ("lp", 4)


def test_the_gap_tells_the_cheapest_set_from_a_dearer_one_and_from_none():
    state = worked_example()
    plans = [policy_named(name).decide(*state) for name in ("provisioner", "provisioner", "lp-k2")]
    row = gap([*plans, NO_CAPACITY], [Optimum(state)] * 4)
    assert row == ["50.0%", "25.0%", "25.0%", f"{(15 + 15 + 50) / 45 - 1:.1%}", "4.0"]


def test_the_scaling_load_holds_the_network_in_a_crunch():
    crunch, watch = Crunch(load_topology("usnet"), policy_named("baseline")), Stopwatch()
    crunch.fill()
    crunch.policy = watch.around(crunch.policy)
    crunch.churn(2000)
    assert len(watch.crunched) == pytest.approx(2000 / ONE_IN, rel=0.2)
