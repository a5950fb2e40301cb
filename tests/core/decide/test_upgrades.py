"""Who gets their rate back when room returns."""

from provisioner_app.core import operations
from provisioner_app.core.decide.upgrades import upgrades_in_paper_order
from provisioner_app.core.ledger.network import Network
from provisioner_app.policies import policy_named
from tests.support.networks import Draw, connect, network_of, rates_gbps

BASELINE = policy_named("baseline")


def test_the_highest_revenue_goes_first_and_takes_all_it_can_use():
    network = network_of("AB")
    low = connect(network, "AB", 6, 1, price=5, at=1)
    high = connect(network, "AB", 6, 1, price=2, at=3)
    operations.release(network, BASELINE, [connect(network, "AB", 6)])
    assert rates_gbps(network) == {high: 6, low: 4}


def test_at_equal_revenue_fewer_hops_go_first_and_then_the_older():
    network = network_of("AB BC")
    long, older, newer = (connect(network, nodes, 6, 1, at=1) for nodes in ("ABC", "AB", "AB"))
    operations.release(network, BASELINE, [connect(network, "AB", 7)])
    assert rates_gbps(network) == {long: 1, older: 6, newer: 3}


def test_an_upgrade_stops_at_the_fullest_link_and_leaves_the_rest_to_others():
    network = network_of("AB BC")
    long = connect(network, "ABC", 9, 1, price=9, at=1)
    short = connect(network, "AB", 9, 1, at=1)
    connect(network, "BC", 7)
    operations.release(network, BASELINE, [connect(network, "AB", 8)])
    assert (rates_gbps(network)[long], rates_gbps(network)[short]) == (3, 7)


def test_a_held_connection_is_upgraded_once_its_switch_is_back():
    network = network_of("AB")
    key = connect(network, "AB", 9, 1, at=1)
    leaving = connect(network, "AB", 9)
    network.set_link_states(unreachable=[0])
    operations.release(network, BASELINE, [leaving])
    assert rates_gbps(network) == {key: 1}
    network.set_link_states()
    operations.settle(network, BASELINE)
    assert rates_gbps(network) == {key: 9}


def test_looking_only_at_what_changed_gives_the_upgrades_of_a_full_pass():
    policy, upgraded = policy_named("provisioner"), 0
    for seed in range(10):
        draw = Draw(seed)
        network = Network(draw.topology())
        for key in range(150):
            operations.admit(network, policy, key, draw.request(network.topology))
            if draw.random.random() < 0.35:
                network.remove(draw.random.choice([*network.connections]))
                local = upgrades_in_paper_order(network)
                network.capacity.freed.update(range(len(network.capacity.free_bps)))
                assert local == upgrades_in_paper_order(network)
                upgraded += len(local)
                operations.settle(network, policy)
    assert upgraded > 100
