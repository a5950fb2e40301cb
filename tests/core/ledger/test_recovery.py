"""Connections that found no better place are tried again only when they could gain."""

import pytest

from provisioner_app.core import operations
from provisioner_app.core.graph.constraints import Constraints
from provisioner_app.core.ledger.network import Network
from provisioner_app.policies import policy_named
from tests.support.networks import Draw, connect, network_of, route


def counting(tried):
    policy = policy_named("provisioner")
    return policy._replace(decide=lambda *state: tried.append(1) or policy.decide(*state))


@pytest.mark.parametrize("pinned", [True, False])
def test_a_departure_elsewhere_tries_none_of_those_left_on_a_drained_link(pinned):
    network, tried = network_of("AB AC CB BD"), []
    limits = Constraints(only_links=frozenset([0]) if pinned else None)
    stuck = [connect(network, "AB", 0.1, constraints=limits) for _ in range(50)]
    in_the_way, elsewhere = connect(network, "AC", 10), connect(network, "BD", 10)
    network.set_link_states(drained=[0])
    operations.settle(network, counting(tried))
    assert len(tried) == 50

    operations.release(network, counting(tried), [elsewhere, stuck.pop()])
    assert len(tried) == 50

    operations.release(network, counting(tried), [in_the_way])
    assert {route(network.connections[key]) for key in stuck} == {"AB" if pinned else "ACB"}


@pytest.mark.parametrize("name", ["baseline", "provisioner", "lp-k2", "sp-k3"])
@pytest.mark.parametrize(
    "seeds", [[*range(12), 174, 208, 286], pytest.param(range(1000), marks=pytest.mark.soak)]
)
def test_leaving_them_alone_changes_no_outcome(name, seeds):
    """In seed 174 one loses room on its own path; in 208 and 286 one makes way for another."""
    policy, spared = policy_named(name), 0
    for seed in seeds:
        draw = Draw(seed, constrained=seed % 2, ports=seed % 3 == 0)
        chance, topology = draw.random, draw.topology()
        remembering, forgetting = Network(topology), Network(topology)
        for key in range(120):
            request = draw.request(topology)._replace(movable=seed % 4 == 0 and key % 5 == 0)
            live = [*remembering.connections]
            leaving = chance.sample(live, 1) if live and chance.random() < 0.5 else []
            links = chance.sample(range(len(topology.links)), 2) if key % 30 == 29 else None
            forgetting.recovery.no_path.clear()
            forgetting.recovery.no_better_path.clear()
            spared += sum(
                map(
                    len,
                    [
                        *remembering.recovery.no_path.values(),
                        *remembering.recovery.no_better_path.values(),
                    ],
                )
            )
            for network in (remembering, forgetting):
                operations.admit(network, policy, key, request)
                if links:
                    network.set_link_states(down=links[:1], drained=links[1:])
                operations.release(network, policy, leaving)
            assert remembering.connections == forgetting.connections, (seed, key)
    assert spared > 20 * len(seeds)
