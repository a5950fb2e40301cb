from collections import Counter
from dataclasses import replace
from statistics import fmean

import pytest
from pytest import approx

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import Port
from provisioner_app.core.graph.topology import Link, Node, Topology
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.core.terms.service_class import PAPER_CLASSES
from provisioner_app.formats.trace import write_trace
from provisioner_app.policies import policy_named
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.study import Study
from provisioner_app.simulation.workload.timeline import LINKS, Outage, timeline
from provisioner_app.simulation.workload.trace import Trace, trace_rows
from provisioner_app.simulation.workload.traffic import DAY_S, SCENARIOS, Surge, Traffic
from tests.support.networks import ask, topology_of

A = SCENARIOS["A"]


def requests_of(topology, days=1, **options):
    return list(Traffic(topology, A, **options).requests(range(days)))


def test_a_day_depends_on_its_seed_and_number_alone(usnet):
    traffic = Traffic(usnet, A, seed=7)
    both = list(traffic.requests(range(2)))
    assert both == [*traffic.requests([0]), *traffic.requests([1])]
    assert both == sorted(both, key=lambda each: each.start_s)
    assert set(both).isdisjoint(requests_of(usnet, seed=8))


def test_requests_follow_the_papers_table(usnet):
    requests = requests_of(usnet, 10)
    assert fmean(each.term_s for each in requests) == approx(1800, rel=0.02)
    for name, share, most, least in [
        ("interactive", 0.2, 4, 1),
        ("elastic", 0.3, 6, 2 / 3),
        ("background", 0.5, 8, 1 / 2),
    ]:
        own = [each for each in requests if each.service_class == name]
        rates = [each.requested_bps / GBIT for each in own]
        assert len(own) / len(requests) == approx(share, abs=0.01)
        assert (min(rates), max(rates)) == approx((0.1, most), abs=0.01)
        assert fmean(rates) == approx((0.1 + most) / 2, rel=0.02)
        assert own[0].min_bps == approx(own[0].requested_bps * least)
    pairs = Counter((each.source, each.destination) for each in requests)
    assert len(pairs) == 24 * 23
    assert max(pairs.values()) < 2 * len(requests) / len(pairs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("days", "slack"), [(30, 2), pytest.param(300, 1, marks=pytest.mark.soak)], ids=str
)
@pytest.mark.parametrize(
    ("scenario", "peak", "hours", "a_day"),
    [
        ("A", 0.055, 1.2, 2840),
        ("B", 0.104, 1.2, 2280),
        pytest.param("C", 0.047, 2.2, 4930, marks=pytest.mark.soak),
    ],
)
def test_the_baseline_has_each_scenarios_crunch(usnet, days, slack, scenario, peak, hours, a_day):
    requests = Traffic(usnet, SCENARIOS[scenario]).requests(range(days))
    counts = run(usnet, policy_named("baseline"), requests, range(days)).counts
    assert counts.requests.total() / days == approx(a_day, rel=0.01)
    assert counts.peak_crunch() == approx(peak, rel=0.1 * slack)
    assert len(counts.crunch_bins()) / 6 == approx(hours, rel=0.17 * slack)


def test_a_surge_adds_requests_in_its_hours_and_leaves_the_rest(usnet):
    calm = set(requests_of(usnet, 10))
    surging = requests_of(usnet, 10, surges=(Surge(23 * 3600, 7200, 5, "9"),))
    assert surging == sorted(surging, key=lambda each: each.start_s)
    extra = set(surging) - calm
    assert len(surging) == len(calm) + len(extra)
    assert {each.start_s % DAY_S // 3600 for each in extra} == {23, 0}
    assert {each.destination for each in extra} == {"9"}
    assert len({each.source for each in extra} - {"9"}) == 23
    assert len(extra) == approx(10 * 4 * 7200 / 139, rel=0.07)


@pytest.mark.parametrize("node", ["A:acme", "C"])
def test_a_surge_cannot_go_to_a_port_or_to_a_node_with_only_ports(node):
    nodes = [Node(name, ports=(Port("acme"),)) for name in "ABC"]
    with pytest.raises(InputError, match="not a node with a link"):
        requests_of(Topology(nodes, [Link("A", "B", GBIT)]), surges=(Surge(0, 3600, 5, node),))


def test_pairs_follow_the_demands(usnet):
    requests = requests_of(usnet, 2, demands={("1", "24"): 3, ("5", "6"): 1})
    pairs = Counter((each.source, each.destination) for each in requests)
    assert pairs.keys() == {("1", "24"), ("5", "6")}
    assert pairs["1", "24"] / len(requests) == approx(0.75, abs=0.02)


def test_pairs_are_even_among_those_that_a_path_joins():
    requests = requests_of(topology_of("AB BC DE"), 2)
    pairs = Counter("".join(sorted(each[:2])) for each in requests)
    assert pairs.keys() == {"AB", "AC", "BC", "DE"}
    assert list(pairs.values()) == approx([len(requests) / 4] * 4, rel=0.08)


@pytest.mark.parametrize("name", ["trace.csv", "trace.jsonl"])
@pytest.mark.parametrize("own_terms", [False, True])
def test_a_written_trace_reads_back_as_the_same_requests(usnet, tmp_path, name, own_terms):
    traffic = Traffic(usnet, A, load=0.1)
    if own_terms:
        elastic = replace(PAPER_CLASSES["elastic"], min_share=0.1, price_per_gbit=7)
        traffic = replace(traffic, classes={**PAPER_CLASSES, "elastic": elastic}, movable=True)
    write_trace(tmp_path / name, trace_rows(traffic, range(2)))
    terms = slice(Contract._fields.index("order"))  # The rest says how they were arrived at.
    read, made = Trace(tmp_path / name, usnet).requests(), traffic.requests(range(2))
    assert [each[terms] for each in read] == [each[terms] for each in made]


def test_random_failures_have_their_rate_and_length_in_any_split():
    failures = Study(random_cuts=("4,1h",)).workload().failures
    outages = list(failures.outages(range(500), 1))
    assert len(outages) == approx(2000, rel=0.07)
    assert fmean(each.end_s - each.start_s for each in outages) == approx(3600, rel=0.07)
    assert len({each.link for each in outages}) == 42
    late = [each for each in outages if each.start_s >= 490 * DAY_S]
    assert late == list(failures.outages(range(490, 500), 1))


def test_a_link_is_down_while_any_of_its_outages_lasts():
    outages = [Outage(0, 10, 30), Outage(0, 20, 40), Outage(1, 40, 50)]
    events = timeline([ask("AB", 1, term_s=100)], outages)
    changes = {time_s: down for time_s, kind, _, down in events if kind == LINKS}
    assert changes == {10: {0}, 20: {0}, 30: {0}, 40: {1}, 50: set()}
