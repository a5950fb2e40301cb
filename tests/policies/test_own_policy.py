"""A user's own policy: where it runs, and all that is checked of its answers."""

import json
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from provisioner_app.cli.main import main
from provisioner_app.core.errors import InputError, PolicyError
from provisioner_app.core.graph.constraints import Constraints
from provisioner_app.core.graph.topology import NO_PATH
from provisioner_app.core.ledger.connection import Booking, Connection
from provisioner_app.core.operations import admit, release
from provisioner_app.custom.loading import load_policy
from provisioner_app.simulator import simulate
from tests.control.rig import G, Rig
from tests.support.controller import RunningController
from tests.support.networks import ask, connect, network_of, path_of, rates_gbps, timed

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "cautious.py"
SMALL = {"scenario": "B", "days": 1, "load": 0.1, "size_scale": 8}

PRELUDE = """
from provisioner_app.core.decide.plan import Move, Throttle
from provisioner_app.custom import Path
G = 10**9
AB, ACB = Path(("A", "B"), (0,)), Path(("A", "C", "B"), (1, 2))
ADB, AEB = Path(("A", "D", "B"), (3, 4)), Path(("A", "E", "B"), (5, 6))
"""


@pytest.fixture
def written(tmp_path):
    def write(text, name="mine.py"):
        (tmp_path / name).write_text(textwrap.dedent(text))
        return str(tmp_path / name)

    return write


@pytest.fixture
def network():
    """A-B is full, A-C-B is to be avoided, A-D is drained, and E-B is booked up."""
    network = network_of("AB AC CB AD DB AE EB")
    connect(network, "AB", 10, least=5, price=1)
    booked = timed(ask("EB", 10), start_at=60.0)
    network.put(Connection(2, booked, NO_PATH, 0, booking=Booking(path_of(network, "EB"))))
    network.set_link_states(drained=[3])
    return network


REQUEST = ask("AB", 4, least=2, price=3, constraints=Constraints(frozenset({1})))
GOOD = "network.plan(request, AB, 4 * G, {1: 6 * G})"


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("network.plan(request, AB, 4 * G)", "overbooks link A-B by 4 Gbit/s"),
        (
            "network.plan(request, AB, 4 * G, {1: 4 * G})",
            "connection 1, .* not between its minimum",
        ),
        ("network.plan(request, AB, G, {1: 9 * G})", "the request, .* not between its minimum"),
        ("network.plan(request, AB, 5 * G, {1: 5 * G})", "4,000,000,000 that it asked for"),
        ("network.plan(request, AB, 4e9, {1: 6 * G})", "must be an int"),
        ("network.plan(request, ACB, 4 * G)", "breaks its constraints"),
        ("network.plan(request, ADB, 4 * G)", "link A-D is excluded"),
        ("network.plan(request, AEB, 4 * G)", "link E-B is needed for bookings"),
        ("network.plan(request, Path(('A', 'B'), (4,)), 4 * G)", "does not run along its links"),
        ("network.plan(request, Path(('A', 'C'), (1,)), 4 * G)", "must lead from A to B"),
        ("network.plan(request, ['A', 'B'], 4 * G)", "must be a Path, not list"),
        ("network.plan(request, AB, 4 * G, {7: G})", "there is no connection 7"),
        ("network.plan(request, AB, 4 * G, {2: G})", "no connection 2 is running"),
        (f"{GOOD}._replace(loss_per_s=0.0)", "loss_per_s is 4, and not the 0 that it claims"),
        (f"{GOOD}._replace(gain_per_s=float('nan'))", "gain_per_s is 12, and not the nan"),
        (f"{GOOD}._replace(throttles=[Throttle(1, 10 * G, 8 * G)] * 2)", "twice"),
        (f"{GOOD}._replace(moves=[Move(1, ACB)])", "connection 1 is not movable"),
        (f"{GOOD}._replace(start_s=5)", "cannot set start_s"),
        ("True", "must return a Plan or None, not bool"),
        ("1 / 0", r"ZeroDivisionError: division by zero \(mine.py, line 8\)"),
        ("__import__('sys').exit()", "SystemExit"),
        ("exec('raise GeneratorExit')", "GeneratorExit"),
        ("network.connections.pop(1)", "AttributeError"),
        ("setattr(network, 'now', 5)", "AttributeError"),
    ],
)
def test_a_wrong_answer_names_the_policy_and_the_cause_and_changes_nothing(
    written, network, answer, cause
):
    policy = load_policy(written(f"{PRELUDE}def decide(network, request):\n    return {answer}"))
    before = dict(network.connections), network.free_bps.copy()
    with pytest.raises(PolicyError, match=f"^policy .*mine.py: .*{cause}"):
        admit(network, policy, 3, REQUEST)
    assert (network.connections, network.free_bps, network.offered) == (*before, 0)


def test_a_right_answer_is_carried_out_and_its_own_upgrades_are_checked(written, network):
    decide = f"{PRELUDE}def decide(network, request):\n    return {GOOD}\n"
    plan = admit(network, load_policy(written(decide)), 3, REQUEST)
    assert (plan.method, plan.crunched, rates_gbps(network)) == ("custom", True, {1: 6, 2: 0, 3: 4})
    greedy = load_policy(written(decide + "upgrade = lambda network: {1: 7 * G}"))
    with pytest.raises(PolicyError, match="overbooks link A-B by 1 Gbit/s"):
        release(network, greedy, [])
    fair = load_policy(written(decide + "upgrade = lambda n: n.upgrades(lambda each: each.id)"))
    release(network, fair, [3])
    assert rates_gbps(network)[1] == 10


def test_it_cannot_book_on_the_strength_of_a_move(written):
    network = network_of("AB AC CB")
    connect(network, "AB", 10, movable=True)
    answer = "network.plan(request, AB, 4 * G)._replace(moves=[Move(1, ACB)])"
    policy = load_policy(written(f"{PRELUDE}def decide(network, request):\n    return {answer}"))
    with pytest.raises(PolicyError, match="this is a forecast"):
        admit(network, policy, 2, timed(ask("AB", 4), start_at=60.0))
    assert admit(network, policy, 2, ask("AB", 4)).moves


def test_it_can_tell_a_forecast_from_the_present(written):
    only_ahead = "decide = lambda n, r: n.plan_by('baseline', r) if n.is_forecast else None"
    network, policy = network_of("AB"), load_policy(written(only_ahead))
    assert admit(network, policy, 1, timed(ask("AB", 4), start_at=60.0)).served
    assert not admit(network, policy, 2, ask("AB", 4)).served


def test_parameters_go_to_the_functions_that_take_them(written, tmp_path):
    mine = written("""
        def decide(network, request, most=0, *, by="baseline"):
            return network.plan_by(by, request) if request.requested_bps <= most else None

        def upgrade(network, hold=False):
            return {} if hold else network.upgrades(lambda each: each.id)
    """)
    rig = Rig(tmp_path / "store.db", "A-B", policy=f"{mine}:most=2e10:by=sp-k1:hold=true")
    first = rig.connect("AB", 20, min_bandwidth=G, match={"protocol": "udp"})
    rig.connect("AB", 4, price_per_gbit=9, duration_s=60)
    rig.wait(61)
    assert rig.view(first).bandwidth_bps == 16 * G
    rig.close()
    rows = simulate([f"{mine}:by=a@b:most=0", f"{mine}:most=9e9@2x"], days=1, load=0.01)
    assert [row["blocked"] for row in rows[1:3]] == [rows[0]["requests"], 0]
    for text, message in (
        (f"{mine}:mots=1", "no parameter mots; it takes most, by, hold"),
        (f"{mine}:most=1:most=2", "most is given twice"),
        ("priced:k=1", "a built-in policy takes no parameters"),
    ):
        with pytest.raises(InputError, match=message):
            load_policy(text)


def test_each_instance_has_its_own_copy_of_the_modules_beside_its_file(written, tmp_path):
    text = """
        from its_helpers.budget import left

        def decide(network, request):
            import its_late_helper
            return network.plan_by("baseline", request) if left and left.pop() else None
    """
    files = []
    for most in (2, 3):
        (tmp_path / f"{most}" / "its_helpers").mkdir(parents=True)
        written(f"left = [True] * {most}", f"{most}/its_helpers/budget.py")
        written("", f"{most}/its_late_helper.py")
        files.append(written(text, f"{most}/mine.py"))
    _, *rows, _ = simulate(files, days=11, load=0.002)  # Two blocks of days.
    assert [row["requests"] - row["blocked"] for row in rows] == [4, 6]


def test_refusing_a_request_that_fits_still_costs_its_penalty(written):
    request = ask("AB", 1, blocking_cost=7)
    plan = admit(network_of("AB"), load_policy(written("decide = lambda *_: None")), 1, request)
    assert plan.penalty(request) == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def decide(:", "SyntaxError.*line 1"),
        ("import not_there", r"No module named 'not_there' \(mine.py, line 1\)"),
        ("def choose(network, request): ...", r"must define decide\(network, request\)"),
    ],
)
def test_a_file_that_does_not_load_is_bad_input(written, text, message):
    with pytest.raises(InputError, match=message):
        load_policy(written(text))


@pytest.mark.parametrize(
    "options", [{"movable": True}, {"as_transfers": 4, "cut": "9-12,11:00,2h"}]
)
def test_every_plan_of_a_built_in_policy_passes_the_checks_and_earns_the_same(written, options):
    wrapper = written(
        "def decide(network, request): return network.plan_by('provisioner', request)"
    )
    _, ours, theirs, _ = simulate([wrapper, "provisioner"], **SMALL, **options)
    assert theirs["throttles"] > 0
    assert ours | {"policy": "provisioner"} == theirs


@pytest.mark.slow
def test_it_runs_in_workers_with_fresh_state_and_its_fault_comes_back(written, capsys):
    counting = """
        import dataclasses

        @dataclasses.dataclass
        class Seen:
            count: "int" = 0

        seen = Seen()

        def decide(network, request):
            seen.count += 1
            return network.plan_by("baseline", request) if seen.count <= 5 else None
    """
    command = ["simulate", "--days", "20", "--load", "0.01", "--json", "--workers", "2", "--policy"]
    assert main([*command, written(counting, "a,b@c.py")]) == 0
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert result["requests"] - result["blocked"] == 2 * 5  # Two blocks of days.
    assert main([*command, written("decide = lambda *_: {}['x']")]) == 1
    assert capsys.readouterr().err.endswith("mine.py: KeyError: 'x' (mine.py, line 1)\n")


@pytest.mark.parametrize("target", ["theirs", "theirs:decide", "theirs:Policy"])
def test_an_installed_one_goes_by_its_entry_point(tmp_path, monkeypatch, capsys, target):
    text = EXAMPLE.read_text() + "class Policy:\n    decide = staticmethod(decide)\n"
    (tmp_path / "theirs.py").write_text(text)
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[provisioner.policies]\ncareful = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)
    state = str(ROOT / "tests" / "data" / "worked-example.json")
    assert main(["decide", state, "--policy", "careful", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["outcome"] == "blocked"  # `provisioner` serves it.
    assert main(["decide", state, "--policy", "carefull"]) == 2
    assert "choose careful, baseline" in capsys.readouterr().err


def test_a_failing_policy_does_not_hold_up_releases_expiry_or_bookings(written, tmp_path):
    failing = """
        def decide(network, request):
            assert request.start_s < 1500 or request.name, "secret"
            return network.plan_by("provisioner", request)

        def upgrade(network):
            assert network.now < 1500 or network.now > 3000 or len(network.connections) > 9
    """
    rig = Rig(tmp_path / "store.db", "A-B", policy=written(failing))
    rig.connect("AB", 1, duration_s=600, match={"protocol": "udp"})
    booked = rig.connect("AB", 5, start_at=4000, name="x")
    rig.amend(booked, name=None)
    rig.wait(600)
    assert list(rig.state.records) == [booked]
    with pytest.raises(PolicyError, match=r"mine.py: it failed; the operator is told why$"):
        rig.ask("AB", 1, tenant="acme", duration_s=1)
    assert ["secret" in each.detail for each in rig.controller.problems()] == [True]
    rig.wait(2400)
    assert rig.view(booked).bandwidth_bps == 5 * G
    rig.close()


def test_the_controller_answers_500_and_no_request_can_name_a_policy(written, tmp_path):
    with RunningController(tmp_path, policy=written("decide = lambda *_: 5")) as controller:
        asked = {"source": "1", "destination": "2", "bandwidth": "1G"}
        answer = controller.post(**asked)
        assert answer.status_code == 500
        assert "mine.py: decide must return a Plan or None" in answer.json()["detail"]
        assert controller.post(**asked, policy=str(EXAMPLE)).json()["field"] == "policy"
        status = controller.get("/v1/status")
        assert (status["policy"], status["earnings"]["requests"]) == ("mine.py", 0)
        assert [each["kind"] for each in status["problems"]] == ["policy"]


@pytest.mark.slow
def test_the_example_compares_itself_in_pandas():
    script = [sys.executable, ROOT / "examples" / "compare.py", "1"]
    lines = subprocess.run(script, check=True, capture_output=True, text=True).stdout.splitlines()
    recovered = {line.split()[0]: float(line.split()[-3]) for line in lines[2:]}
    assert 0 == recovered["baseline"] < recovered["cautious"] < recovered["upper"]


@pytest.mark.parametrize(
    "options", [{"days": 0}, {"days": 1.5}, {"scenario": "D"}, {"dayz": 1}, {"load": "x"}]
)
def test_the_function_names_a_bad_option(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}: "):
        simulate(**options)
