"""`simulate` with a program's own functions, graphs and DataFrames."""

import subprocess
import sys
import threading
from functools import partial
from importlib.util import module_from_spec, spec_from_file_location

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from provisioner_app.core.errors import PolicyError
from provisioner_app.simulator import simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RING = nx.cycle_graph(4)
nx.set_edge_attributes(RING, 10e9, "capacity")
nx.set_edge_attributes(RING, np.float32(2), "delay_ms")
SMALL = {"topology": RING, "days": 1, "load": 0.03}


def like(network, request, policy="provisioner"):
    return network.plan_by(policy, request)


def frame(**columns):
    usual = {
        "time_s": [20, 0, 10],
        "duration_s": [100, 100, 100],
        "source": [0, 0, 0],
        "destination": [1, 1, 1],
        "bandwidth_gbps": [4, 10, 10],
        "service_class": ["interactive", "background", "background"],
    }
    return pd.DataFrame({k: x for k, x in (usual | columns).items() if x is not None})


def rows_for(requests, policies="provisioner", **options):
    return simulate(policies, per_request=True, requests=requests, **{"topology": RING} | options)


def test_functions_and_classes_are_policies_and_get_names():
    delays = set()

    class Counting:
        def __init__(self, most):
            self.left = most

        def decide(self, network, request):
            self.left -= 1
            delays.add((network.links[0].delay_ms, network.max_delay_ms(request)))
            return like(network, request) if self.left >= 0 else None

    def baseline(network, request):
        return like(network, request)

    options = SMALL | {"max_delay": {"elastic": 6.5}}
    own = [partial(like, policy="baseline"), lambda *_: None, lambda *x: like(*x), baseline]
    rows = simulate([*own, partial(Counting, most=3), "provisioner"], **options)
    profits = {row["policy"]: row["profit"] for row in rows}
    assert profits["like:policy=baseline"] == profits["baseline"] != profits["provisioner"]
    assert profits["lambda"] < 0 < profits["lambda 2"] == profits["provisioner"]
    assert profits["baseline 2"] == profits["provisioner"]
    assert (rows[5]["policy"], rows[5]["requests"] - rows[5]["blocked"]) == ("Counting:most=3", 3)
    assert delays == {(2, None), (2, 6.5)}


def test_a_dictionary_names_the_rows():
    policies = {"baseline": "baseline", 1.5: like, "wide": "baseline@2x", "again": "baseline@2x"}
    rows = simulate(policies, **SMALL)
    assert [row["policy"] for row in rows] == ["baseline", "1.5", "wide", "again", "upper bound"]
    assert rows[2]["profit"] == rows[3]["profit"] > rows[0]["profit"]


def test_a_functions_fault_names_its_line():
    with pytest.raises(PolicyError, match=r"lambda: ZeroDivisionError.*test_from_python.py, line"):
        simulate(lambda *_: 1 / 0, **SMALL)


SCRIPT = """
import networkx as nx, pandas as pd
from provisioner_app.simulator import simulate
print("started")
MOST = 4e9
def small(request): return request.requested_bps < MOST
def policy(name): return lambda n, r: n.plan_by(name, r) if small(r) else None
trace = pd.DataFrame({"time_s": 0, "source": 0, "destination": 1, "bandwidth": ["1G", "5G"]})
options = dict(topology=nx.path_graph(2), capacity="10G", requests=trace, per_request=True)
rows = simulate([policy("sp-k1"), "baseline"], workers=2, **options)
assert rows == simulate([policy("sp-k1"), "baseline"], **options)
print([row["served"] for row in rows])
"""


@pytest.mark.slow
@pytest.mark.parametrize("start", ["script.py", pytest.param("-", marks=pytest.mark.soak)])
def test_workers_take_the_functions_of_a_script_with_no_guard(tmp_path, start):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, start], input=SCRIPT, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "started\n[True, False, True, True]\n", done.stderr


@pytest.mark.soak
def test_workers_take_a_function_whose_module_they_cannot_import(tmp_path, monkeypatch):
    (path := tmp_path / "elsewhere.py").write_text("def decide(network, request): return None")
    spec = spec_from_file_location("elsewhere", path)
    monkeypatch.setitem(sys.modules, "elsewhere", module := module_from_spec(spec))
    spec.loader.exec_module(module)
    assert [row["served"] for row in rows_for(frame(), module.decide, workers=2)] == [False] * 3


def test_a_row_for_each_request_in_the_order_of_the_table():
    third, first, second = rows_for(frame(name=["c", "a", "b"]))
    assert [(x["request"], x["name"]) for x in (third, first, second)] == [*enumerate("cab")]
    assert (second["path"], second["hops"], second["delay_ms"]) == (["0", "3", "2", "1"], 3, 6)
    assert (third["crunched"], third["throttles"], third["rate_bps"]) == (True, 1, 4e9)
    assert (first["start_s"], first["end_s"], first["lowest_bps"]) == (0, 100, 6e9)
    assert first["revenue"] == approx(0.04 * (10 * 20 + 6 * 80))
    blocked, *_ = rows_for(frame(), "baseline")
    assert (blocked["refusal"], blocked["path"], blocked["revenue"]) == ("no_capacity", None, 0)
    assert blocked["penalty"] == approx(0.5 * 0.08 * 4 * 100)


def test_a_booking_keeps_its_row_under_the_baseline():
    booked = frame(start_at=[None, 500, None], name=["c", "a", "b"])
    rows = rows_for(booked, ["baseline", "provisioner"])
    assert [(x["name"], x["start_s"]) for x in rows if x["request"] == 1] == [("a", 500)] * 2


@pytest.mark.parametrize(
    "options", [{"as_transfers": 3}, {"start_within": "1h", "protect": "elastic", "days": 11}]
)
def test_the_rows_add_up_to_the_totals(options):
    options = SMALL | {"random_cuts": ["9,1h", "2,1h,node"], "load": 0.01} | options
    rows = pd.DataFrame(simulate(["baseline", "provisioner"], per_request=True, **options))
    for total in simulate("provisioner", **options)[:2]:
        own = rows[rows.policy == total["policy"]]
        assert [*own.request] == [*range(total["requests"])]
        assert (own.revenue.sum() - own.penalty.sum()) == approx(total["profit"])
        assert (~own.served).sum() == total["blocked"] > 0


TIMES = pd.to_datetime([20.5, 0, 10], unit="s") + pd.Timedelta(days=20_000)
TABLES = {
    "timestamps": frame(time_s=None, start=TIMES),
    "zoned": frame(time_s=None, start=TIMES.tz_localize("Europe/Oslo")),
    "timedeltas": frame(
        time_s=pd.to_timedelta([20, 0, 10], unit="s"), duration_s=pd.to_timedelta(["100s"] * 3)
    ),
    "categoricals": frame().astype({"source": "category", "service_class": "category"}),
    "numpy": frame().astype({"source": "int8", "bandwidth_gbps": "float32", "time_s": "uint16"}),
    "nullable": frame(max_hops=[None, 3, None], movable=[False, None, None]).convert_dtypes(),
    "gaps": frame(max_hops=[np.nan, 3, None], protected=[0, np.nan, 0], name=["a", None, np.nan]),
    "lists": frame(path=[[0, 1], ("0", "1"), None], match=[{"protocol": "udp"}, None, None]),
    "a named index": frame().set_index("time_s"),
    "a shuffled index": frame().set_axis([7, 7, 2]),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_dataframe_reads_as_its_csv(tmp_path, kind):
    table = TABLES[kind]
    before = table.copy()
    table.to_csv(tmp_path / "trace.csv")
    rows = rows_for(table)
    assert rows == rows_for(tmp_path / "trace.csv")
    assert [(x["rate_bps"], x["hops"]) for x in rows] == [(4e9, 1), (10e9, 1), (10e9, 3)]
    assert [x["end_s"] - x["start_s"] for x in rows] == [100] * 3
    pd.testing.assert_frame_equal(table, before)


def test_a_dataframe_may_name_nodes_as_its_graph_does():
    def ends(table, graph):
        first, *_ = rows_for(table, topology=graph, capacity="10G")
        return first["source"], first["destination"]

    labelled = nx.path_graph(2)
    nx.set_node_attributes(labelled, {0: "Oslo", 1: "Bergen"}, "label")
    assert ends(frame(destination=["Bergen"] * 3), labelled) == ("Oslo", "Bergen")
    assert ends(frame(source=np.zeros(3), path=[np.arange(2), None, None]), RING) == ("0", "1")
    cells = frame(source=[(0, 0)] * 3, destination=[(1, 1)] * 3)
    assert ends(cells, nx.grid_2d_graph(2, 2)) == ("0_0", "1_1")


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"requests": frame(source=[0, 9, 0])}, "^requests: row 1: source: unknown node '9'"),
        ({"requests": frame(source=[0, 0, None])}, "^requests: row 2: source: .*required"),
        ({"requests": frame(time_s=None)}, "^requests: there is no column time_s"),
        ({"requests": frame()[:0]}, "^requests: the trace has no requests"),
        ({"requests": [{"source": 0}]}, "or a DataFrame, not a list"),
        ({"topology": {0: [1]}}, "or a networkx graph, not a dict"),
        ({"topology": nx.path_graph(2)}, "^topology: .*capacity"),
        ({"policies": 5}, r"must define decide\(network, request\)"),
        ({"policies": {"baseline": like}}, "a row that is always there"),
        ({"policies": partial(like, policy=LOCK), "workers": 2}, "like cannot go to a worker"),
        ({"workers": 0}, "^workers: "),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"topology": RING} | options)
