"""With `pulp`, the PuLP model decides; `builtin` decides alike."""

import json
from pathlib import Path

import pytest

from provisioner_app.cli.main import main
from provisioner_app.policies import policy_named
from provisioner_app.policies.solvers import path_lp
from tests.control.rig import G, Rig
from tests.support.networks import Draw, ask, connect, network_of, throttles_gbps


@pytest.fixture
def edited_model(monkeypatch):
    """As if the model had been changed to cut the dearest connections."""
    plain = path_lp.pieces_of

    def inverted(vertex):
        return [(1 / price, key, width) for price, key, width in plain(vertex)]

    monkeypatch.setattr(path_lp, "pieces_of", inverted)


def three_to_choose_from(prices=(1, 2, 3)):
    """No one of them can free 5 Gbit/s, so the CAG has no answer."""
    network = network_of("AB", gbps=12)
    for price in prices:
        connect(network, "AB", 4, 1, price)
    return network, ask("AB", 5, price=9)


@pytest.mark.usefixtures("edited_model")
@pytest.mark.parametrize("name", ["provisioner", "lp-k1", "priced"])
def test_editing_the_model_changes_the_decision_under_pulp_alone(name):
    def cuts(solver):
        return throttles_gbps(policy_named(name, solver=solver).decide(*three_to_choose_from()))

    assert (cuts("pulp"), cuts("builtin")) == ({2: 2, 3: 3}, {1: 3, 2: 2})


@pytest.mark.parametrize("solver", ["pulp", "builtin"])
@pytest.mark.parametrize("price", [0, 1e-9, 1, 1e9])
def test_among_equals_the_oldest_is_cut(solver, price):
    plan = policy_named("lp-k1", solver=solver).decide(*three_to_choose_from([price] * 3))
    assert throttles_gbps(plan) == {1: 3, 2: 2}


@pytest.mark.parametrize("name", ["provisioner", "lp-k10"])
def test_both_decide_alike(name):
    for seed in range(60):
        state = Draw(seed, curves="concave").crowded()
        one, other = (
            policy_named(name, solver=each).decide(*state) for each in ("pulp", "builtin")
        )
        assert one == other


@pytest.mark.usefixtures("edited_model")
@pytest.mark.parametrize(("settings", "victim"), [({}, 3), ({"solver": "builtin"}, 1)])
def test_the_controller_defaults_to_pulp(settings, victim):
    rig = Rig(links="A-B", **settings)
    for number in (1, 2, 3):
        rig.connect("AB", 6, min_bandwidth=3 * G, price_per_gbit=number, match={"vlan": number})
    rig.connect("AB", 7, price_per_gbit=9)
    assert rig.placed(victim) == ("AB", 3)


def test_decide_defaults_to_pulp_and_simulate_to_builtin(monkeypatch, capsys):
    solved, plain = [], path_lp.solve_path_lp
    monkeypatch.setattr(
        path_lp, "solve_path_lp", lambda *lp, **tie: solved.append(lp) or plain(*lp, **tie)
    )

    def uses_pulp(*arguments):
        solved.clear()
        assert main([*map(str, arguments), "--policy", "lp-k2", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)
        return bool(solved)

    tests = Path(__file__).parents[2]
    decide = "decide", tests / "data/worked-example.json"
    by_hand = tests / "simulation/by_hand"
    simulate = (
        "simulate",
        "--topology",
        by_hand / "topology.yaml",
        "--requests",
        by_hand / "trace.csv",
    )
    assert [uses_pulp(*decide), uses_pulp(*decide, "--solver", "builtin")] == [True, False]
    assert [uses_pulp(*simulate), uses_pulp(*simulate, "--solver", "pulp")] == [False, True]
