"""No operation of the core leaves idle room, and each plan tells what became of it."""

from collections import Counter

import pytest

from provisioner_app.core import amendment, operations
from provisioner_app.core.decide.plan import Throttle
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.core.terms.term import Term
from provisioner_app.core.terms.transfer import Transfer
from provisioner_app.policies import policy_named
from tests.core.idle_room import idle_room, rates_of, throttles_between
from tests.support.networks import (
    POLICIES,
    Draw,
    ask,
    connect,
    network_of,
    rates_gbps,
    throttles_gbps,
    timed,
)

POLICY = policy_named("provisioner")


def transfer(network, nodes, gbps, at):
    """One whose minimum is 1 Gbit/s."""
    progress = Transfer(100 * GBIT, 100 * GBIT, 0.0, at * GBIT)
    return connect(network, nodes, gbps, 1, at=at, transfer=progress, term_s=100.0)


def test_a_request_served_at_its_minimum_takes_the_room_that_is_left():
    network = network_of("AB")
    connect(network, "AB", 7)
    plan = operations.admit(network, POLICY, 2, ask("AB", 5, 1, price=2))
    assert (plan.rate_bps, plan.gain_per_s, rates_gbps(network)) == (3 * GBIT, 6, {1: 7, 2: 3})


@pytest.mark.parametrize("name", POLICIES)
def test_what_a_transfer_gives_up_on_its_other_links_is_handed_out(name):
    network = network_of("AB BC CD")
    long, short = transfer(network, "BCD", 8, at=8), transfer(network, "CD", 9, at=2)
    throttled = connect(network, "ABC", 9, 1, at=2)
    leaving = connect(network, "AB", 8)
    network.capacity.freed.clear()  # As it is between operations.
    operations.release(network, policy_named(name), [leaving])
    assert rates_gbps(network) == {long: 1, short: 9, throttled: 9}


def test_a_plan_lists_a_transfer_that_gave_way_and_only_the_loss_that_remains():
    network = network_of("AB")
    cheap, ahead = connect(network, "AB", 7, 1), transfer(network, "AB", 3, at=3)
    request, cut = ask("AB", 4, price=9), Throttle(cheap, 7 * GBIT, 3 * GBIT)
    offer = POLICY.decide(network, request)._replace(throttles=(cut,), loss_per_s=4, toll_per_s=-3)
    plan = operations.admit(network, POLICY._replace(decide=lambda *_: offer), 3, request)
    assert (throttles_gbps(plan), plan.loss_per_s, plan.toll_per_s) == ({cheap: 2, ahead: 2}, 2, -2)


def test_a_transfer_gives_up_more_once_its_progress_is_counted():
    network = network_of("AB")
    ahead = transfer(network, "AB", 10, at=10)
    network.now = 1.0  # It has 90 Gbit left, for 99 s.
    plan = operations.admit(network, POLICY, 2, ask("AB", 10, 9))
    assert plan.throttles == ((ahead, 10 * GBIT, 909_090_910),)
    assert plan.rate_bps == network.connections[2].rate_bps == 10 * GBIT - 909_090_910


def test_recoveries_tell_the_rates_that_they_end_with():
    network = network_of("AB AC CB")
    first, second = connect(network, "AB", 5, 1, price=2), connect(network, "AB", 4, 1)
    connect(network, "AC", 6)
    network.set_link_states(down=[0])
    told = {key: plan.rate_bps / GBIT for key, plan in operations.settle(network, POLICY)}
    assert told == {first: 3, second: 1}
    assert told.items() <= rates_gbps(network).items()


class Story:
    """Random operations, with time passing as in the simulator."""

    def __init__(self, name, seed, seen):
        unit = [GBIT, 1000][seed % 2]
        self.draw = Draw(seed, unit, curves="any", constrained=seed % 3 == 0, ports=seed % 4 > 1)
        self.network, self.policy = Network(self.draw.topology()), policy_named(name)
        self.random, self.seen = self.draw.random, seen

    def request(self, key):
        network, random, now = self.network, self.random, self.network.now
        request = self.draw.request(network.topology)._replace(
            term=Term.of(now, random.uniform(20, 200)), movable=random.random() < 0.3
        )
        if (kind := random.random()) < 0.4:
            start_s = now + random.choice([0, random.uniform(1, 30)])
            times = {"start_at": start_s}
            if kind < 0.25:
                length_s = request.term.length_s
                volume = int(request.requested_bps * length_s / 6)
                times |= {"volume": volume, "deadline": start_s + length_s}
            request = timed(request, **times)
        before = rates_of(network.connections)
        plan = operations.admit(network, self.policy, key, request)
        after = rates_of(network.connections)
        assert throttles_between(before, after) == list(plan.throttles if plan.served else ())
        if plan.served and plan.start_s is None:
            assert plan.rate_bps == after[key]
        self.seen["raised by a request"] += bool(
            throttles_between({k: after[k] for k in before}, before)
        )

    def amend(self, key):
        old = self.network.connections[key].contract
        rate = max(old.min_bps, self.random.randint(1, 8) * self.draw.unit)
        new = old._replace(requested_bps=rate)
        plan, later = amendment.amend(self.network, self.policy, key, new)
        if plan.served and plan.start_s is None and not later:
            assert plan.rate_bps == self.network.connections[key].rate_bps

    def pass_time(self, until_s):
        network = self.network
        while network.now < until_s:
            network.now = min(until_s, network.agenda.next_s)
            network.agenda.mark_done(network.now)
            operations.settle(network, self.policy)
            assert not idle_room(network)

    def step(self, number):
        network, random, roll = self.network, self.random, self.random.random()
        if roll < 0.6 or not network.connections:
            self.request(number)
        elif roll < 0.7:
            self.amend(random.choice([*network.connections]))
        elif roll < 0.77:
            operations.release(network, self.policy, [random.choice([*network.connections])])
        elif roll < 0.84:
            state = random.choice(["down", "drained", "unreachable", "misconfigured"])
            links = random.sample(range(len(network.topology.links)), random.randint(0, 1))
            network.set_link_states(**{state: links})
            operations.settle(network, self.policy)
        else:
            self.pass_time(network.now + random.uniform(0, 20))
        assert not idle_room(network)
        self.seen["throttled"] += any(each.throttled for each in network.connections.values())


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("seeds", [4, pytest.param(150, marks=pytest.mark.soak)])
def test_no_step_leaves_idle_room(name, seeds):
    seen = Counter()
    for seed in range(seeds // 4 if name == "exact" else seeds):
        story = Story(name, seed, seen)
        for number in range(100):
            story.step(number)
    assert seen["throttled"] > 10 * seeds
    assert seen["raised by a request"] or name == "baseline"
