"""Ports in the controller: who may have which frames, and what a full port does."""

from pathlib import Path

import pytest

from provisioner_app.control.model.callers import PortGrant
from provisioner_app.control.model.dataplane import LinkReport
from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import document_in
from provisioner_app.formats.topology import load_topology, topology_from_document
from provisioner_app.settings import load_settings
from provisioner_app.store.base import StoreError
from tests.control.rig import G, Rig, caller

FILE = Path(__file__).parents[2] / "data" / "ports.yaml"
ACME, FAR, CAMPUS = "Oslo:acme", "Bergen:acme", "Oslo:campus"


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path / "store.db", load_topology(FILE))


def vlans(source, destination=None):
    return {"source_vlan": source, "destination_vlan": destination}


def tenant(**ports):
    """Held to the port acme of these nodes, with these VLANs."""
    grants = [PortGrant(node=node, port="acme", vlans=own) for node, own in ports.items()]
    return caller("acme", ports=grants)


@pytest.mark.parametrize(
    "policy", ["provisioner", "provisioner-k1", "lp-k10", "sp-k10", "exact", "priced"]
)
@pytest.mark.parametrize("far", [FAR, "Voss", CAMPUS])
def test_a_full_port_throttles_its_cheapest_connection(policy, far):
    rig = Rig(links=load_topology(FILE), policy=policy)
    soft = {"min_bandwidth": G}
    rig.connect((CAMPUS, FAR), 30, price_per_gbit=0.1, **vlans(9, 9), **soft)  # Not on the port.
    expensive = rig.connect((ACME, FAR), 5, price_per_gbit=3, **vlans(1, 1), **soft)
    cheap = rig.connect(("Bergen", ACME), 5, price_per_gbit=1, **vlans(2, 2), **soft)

    outcome = rig.ask((ACME, far), 3, price_per_gbit=9, **vlans(3, 3))

    assert [(each.id, each.to_bps) for each in outcome.decision.throttled] == [(cheap, 2 * G)]
    assert outcome.decision.crunched and rig.view(expensive).state == "active"
    rig.controller.release(outcome.connection.id)
    assert rig.view(cheap).state == "active"


def test_more_than_a_port_could_ever_carry_is_no_crunch(rig):
    decision = rig.ask((ACME, FAR), 11, blocking_cost=5).decision
    assert (decision.reason, decision.crunched, decision.penalty) == ("no_capacity", False, 0)


def test_a_port_is_no_hop_in_a_path_a_limit_or_a_price(rig):
    view = rig.view(rig.connect((ACME, FAR), 1, max_hops=2, service_class="elastic"))
    plain = rig.view(rig.connect(("Oslo", "Bergen"), 1, service_class="elastic"))
    assert (view.path, view.links, view.price_per_gbit) == (
        plain.path,
        plain.links,
        plain.price_per_gbit,
    )
    assert rig.ask((ACME, FAR), 1, max_hops=1, **vlans(5, 5)).decision.reason == "no_capacity"
    rig.connect((ACME, FAR), 1, path=plain.path, **vlans(5, 5))
    local = rig.ask((ACME, CAMPUS), 1, service_class="elastic", **vlans(6, 7))
    assert local.decision.explanation == "Served at 1 Gbit/s within Oslo, which had room."
    assert (local.connection.path, local.connection.vlans) == (["Oslo"], [])
    assert local.connection.revenue_per_s > 0


@pytest.mark.parametrize(
    ("first", "second", "clash"),
    [
        (((ACME, FAR), vlans(100, 200)), ((ACME, "Voss"), vlans(100, 7)), True),
        (((ACME, FAR), vlans(100, 200)), (("Voss", FAR), {"match": {"vlan": 200}}), True),
        (((ACME, FAR), vlans(100, 200)), ((ACME, FAR), vlans(200, 100)), False),
        (((ACME, FAR), vlans(100, 200)), ((CAMPUS, "Bergen"), vlans(100, 200)), False),
        (((ACME, FAR), vlans(100, 200)), ((ACME, "Voss"), vlans("all")), True),
        (((ACME, FAR), vlans(100, 200)), ((ACME, FAR), vlans("untagged")), False),
        (((ACME, FAR), vlans(100, 200)), ((ACME, FAR), {}), False),
        (((ACME, FAR), vlans(100)), (("Voss", FAR), {"match": {"protocol": "tcp"}}), True),
        (((ACME, FAR), vlans("all")), (("Voss", FAR), {}), True),
        (((ACME, FAR), vlans("all", 5)), (("Voss", FAR), {}), False),
        (((ACME, FAR), vlans("untagged")), ((ACME, "Voss"), vlans("untagged")), True),
        (((ACME, FAR), {}), ((FAR, ACME), {}), True),
        (((ACME, FAR), {}), ((ACME, "Bergen"), {}), False),
        (((ACME, FAR), {}), ((CAMPUS, FAR), {}), True),  # Any address could be on the campus.
        (((ACME, FAR), {}), ((CAMPUS, "Voss"), {}), False),
    ],
)
def test_ends_that_overlap_are_a_conflict_whichever_comes_first(first, second, clash):
    for one, other in ((first, second), (second, first)):
        rig = Rig(links=load_topology(FILE))
        held = rig.connect(one[0], 1, **one[1])
        assert rig.ask(other[0], 1, dry_run=True, **other[1]).decision.reason == (
            "conflict" if clash else None
        )
        rig.controller.release(held)
        rig.connect(other[0], 1, **other[1])


@pytest.mark.parametrize(
    ("ends", "terms", "words"),
    [
        ((ACME, FAR), vlans("any"), '"all" for the whole port, or "auto"'),
        ((ACME, FAR), vlans(4095), "1 to 4094"),
        ((ACME, FAR), vlans(True), "1 to 4094"),
        ((ACME, FAR), vlans("all", "untagged"), "an untagged end cannot take"),
        ((ACME, FAR), vlans(5) | {"match": {"protocol": "tcp"}}, "takes all such frames"),
        ((ACME, "Voss:acme"), {}, "'Voss' has no port 'acme'"),
        ((ACME, ACME), vlans(5, 6), "must differ from the source"),
        (("Voss", "Bergen:v6"), {}, "only IPv4, and the other only IPv6"),
        ((ACME, FAR), {"avoid_links": [ACME]}, "unknown link"),
    ],
)
def test_ends_that_make_no_sense_are_refused_with_the_cause(rig, ends, terms, words):
    with pytest.raises(ValueError, match=words):
        rig.ask(ends, 1, **terms)


def test_auto_gives_a_free_id_and_the_same_at_both_ends_if_it_can(rig):
    def given(*asked, **options):
        view = rig.ask((ACME, FAR), 1, **vlans(*asked), **options).connection
        return view.source_vlan, view.destination_vlan

    assert given(2, 3) == (2, 3)
    assert given("auto", "auto", dry_run=True) == (4, 4)
    assert given("auto", "auto", key="k") == given("auto", "auto", key="k") == (4, 4)
    assert given(77, "auto") == (77, 77)
    assert given("auto", 2) == (3, 2)


def test_a_tenant_is_held_to_its_ports_and_their_vlans(rig):
    acme = tenant(Oslo=["100-101"], Bergen=["101", "300", "untagged"])

    def ask(ends=(ACME, FAR), **terms):
        return rig.ask(ends, 1, tenant=acme, service_class="elastic", **terms)

    for refused in (
        ask(**vlans(102, 300)),
        ask(**vlans("all", 300)),
        ask(),
        ask(match={"vlan": 100}),
        ask((CAMPUS, FAR), **vlans(100, 300)),
        ask((ACME, "Bergen"), **vlans(100, 300)),
    ):
        assert (refused.decision.reason, refused.decision.penalty) == ("quota", 0)
    both = [ask(**vlans("auto", "auto")).connection for _ in range(2)]
    assert [(each.source_vlan, each.destination_vlan) for each in both] == [(101, 101), (100, 300)]
    assert ask(**vlans("auto", "untagged")).decision.reason == "conflict"

    moved_out = tenant(Oslo=["7"], Bergen=None)
    assert rig.amend(both[0].id, moved_out, bandwidth=2 * G).decision.reason == "quota"
    assert rig.amend(both[0].id, moved_out, bandwidth=G // 2).connection


def test_refusals_at_a_port_cost_no_more_than_it_could_carry(rig):
    rig.connect((ACME, FAR), 10, price_per_gbit=100)
    asked = {"tenant": "x", "service_class": "interactive"}
    paid = [rig.ask((ACME, FAR), 4, **vlans(n, n), **asked).decision.penalty for n in (5, 5, 6, 7)]
    assert list(map(bool, paid)) == [True, False, True, False]


def test_connections_at_ports_outlive_a_restart_a_failure_and_a_reordered_file(rig):
    rig.connect((ACME, FAR), 1, **vlans("auto", 200))
    rig.connect((ACME, CAMPUS), 2, **vlans(7, "all"))
    rig.connect(("Voss", FAR), 3)
    rig.set_links(down="Oslo-Voss")
    before = [*map(rig.view, (1, 2, 3))]
    assert [each.state for each in before] == ["waiting", "active", "active"]

    with document_in(FILE) as document:
        document["nodes"][0]["ports"].reverse()
        rig.topology = topology_from_document(document)
    rig.restart()

    assert [*map(rig.view, (1, 2, 3))] == before
    rig.set_links()
    assert rig.ask((ACME, FAR), 8).decision.reason == "no_capacity"


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda ports: ports.pop(0), "its port Bergen:acme would be gone"),
        (lambda ports: ports[0].update(capacity="1G"), "Bergen:acme would be too small"),
        (lambda ports: ports[1].pop("prefixes"), "prefixes at their far ends overlap"),
    ],
)
def test_a_file_that_no_longer_fits_the_ports_in_use_is_refused(rig, edit, words):
    rig.connect((ACME, FAR), 2)
    rig.connect((ACME, "Bergen:v6"), 2)
    with document_in(FILE) as document:
        edit(document["nodes"][2]["ports"])
        rig.topology = topology_from_document(document)
    with pytest.raises(StoreError, match=words):
        rig.restart()


def test_lending_is_refused_with_meters():
    with pytest.raises(InputError, match="LEND_IDLE: it needs ENFORCEMENT=queues: a meter has one"):
        load_settings([], {"PROVISIONER_LEND_IDLE": "true", "PROVISIONER_ENFORCEMENT": "meters"})


def test_a_port_that_goes_down_is_told_once_and_billed_as_before(rig):
    on_it = rig.connect((ACME, FAR), 1, tenant="acme", service_class="elastic", **vlans(5, 5))
    booked = rig.connect((ACME, FAR), 1, start_at=rig.now + 100, duration_s=50, **vlans(6, 6))
    beside = rig.connect(("Oslo", "Bergen"), 1)
    seen, earning = rig.state.events.latest(None), rig.state.network.revenue_per_s

    def news():
        events = rig.state.events.after(seen, None)
        return [(each.type, each.connection_id, each.ports_down) for each in events]

    rig.dataplane.states = LinkReport(ports_down=frozenset([FAR]))
    rig.wait(10)
    rig.restart()
    rig.wait(10)
    assert [rig.view(key).ports_down for key in (on_it, booked, beside)] == [[FAR], [FAR], []]
    assert news() == [("port_down", on_it, [FAR])]
    assert [each.type for each in rig.state.events.after(seen, "acme")] == ["port_down"]
    assert rig.earnings.revenue == pytest.approx(20 * earning)

    rig.wait(80)
    rig.dataplane.states = LinkReport()
    rig.wait(1)
    assert news()[1:] == [
        ("served", booked, [FAR]),
        ("port_up", on_it, []),
        ("port_up", booked, []),
    ]
