"""Changing a connection's ends, ports, VLANs and match. Links have 10 Gbit/s."""

import pytest

from provisioner_app.control.model.callers import ANYONE
from provisioner_app.control.model.exceptions import ForbiddenError
from provisioner_app.core.errors import InputError
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.topology import topology_from_document
from tests.control.rig import G, caller
from tests.control.timed import TCP, UDP, events, run_until

LINE = topology_from_document(
    {
        "nodes": [{"id": x, "edge_port": 1, "ports": [{"name": "p"}]} for x in "ABC"],
        "links": [{"source": a, "target": b, "capacity": "10G"} for a, b in ("AB", "BC")],
    }
)
ON_7 = {"source_vlan": 7, "destination_vlan": 7}


def test_it_keeps_its_id_history_and_bill_and_pays_for_its_new_distance(rig_with):
    rig = rig_with(LINE)
    key = rig.connect("AB", 4, service_class="elastic", tenant="acme")
    was = rig.view(key)
    rig.wait(10)
    now = rig.amend(key, "acme", destination="C").connection
    rig.wait(10)
    rig.restart()
    assert (rig.view(key), now.path, now.created_at) == (now, [*"ABC"], was.created_at)
    assert now.revenue_per_s == pytest.approx(was.revenue_per_s * 2**0.5)
    assert events(rig, key) == ["served", "changed", "moved"]
    (row,) = rig.bill()
    assert row.revenue == pytest.approx(10 * (was.revenue_per_s + now.revenue_per_s))
    assert rig.ask("AB", 6).connection, "its old packets and room are free"


@pytest.mark.parametrize("start_at", [None, 2000])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"destination": "C"}, "no_capacity"),
        ({"match": UDP}, "conflict"),
        ({"match": None, "source_vlan": 7}, "conflict"),
    ],
)
def test_a_refused_change_leaves_it_untouched(rig_with, change, reason, start_at):
    rig = rig_with(LINE)
    key = rig.connect("AB", 4, match=TCP, start_at=start_at)
    rig.connect("AB", 1, match=UDP), rig.connect("AB", 1, **ON_7), rig.connect("BC", 8)
    before = dict(rig.state.records)
    assert rig.amend(key, **change).decision.reason == reason
    assert dict(rig.state.records) == before


def test_other_packets_on_the_same_path_need_no_room_and_get_new_vlan_ids(rig_with):
    rig = rig_with(LINE)
    key = rig.connect("AC", 10, min_bandwidth=G, match=TCP)
    rig.connect("AB", 9, match=UDP, price_per_gbit=1)
    labels = [rig.view(key).vlans]
    for change in ({"match": TCP | {"port": 80}}, {"match": None, "source_vlan": "auto"}):
        labels.append(rig.amend(key, **change).connection.vlans)
    assert (rig.placed(key), rig.view(key).source_vlan) == (("ABC", 1), 2)
    assert len({*map(tuple, labels)}) == 3


def test_a_booking_and_a_transfer_can_change_ends_too(rig_with):
    rig = rig_with(LINE)
    booked = rig.connect("AB", 8, start_at=2000, duration_s=10, **ON_7)
    transfer = rig.connect("AB", 1, volume="100Gbit", deadline=1500)
    rig.wait(50)
    assert rig.amend(booked, source="C", source_port="p").connection.path == [*"CB"]
    assert rig.amend(transfer, destination="C").connection.left_bits == 50 * G
    run_until(rig, 2000)
    assert (rig.placed(booked), events(rig, transfer)[-1]) == (("CB", 8), "completed")


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"destination": "A"}, "destination"),
        ({"destination": "Z"}, "destination"),
        ({"destination": None}, "destination"),
        ({"source_port": "q"}, "source_port"),
        ({"destination": "C"}, "path"),
        ({"source_vlan": 7}, "match"),
    ],
)
def test_ends_that_cannot_work_are_bad_input(rig_with, change, field):
    rig = rig_with(LINE)
    key = rig.connect("AB", 1, match=TCP, path=[*"AB"])
    with pytest.raises(InputError) as raised:
        rig.amend(key, **change)
    assert raised.value.field == field


def test_a_tenant_reaches_no_node_port_vlan_or_packets_that_a_request_could_not(rig_with):
    rig = rig_with(LINE)
    grants = [{"node": node, "port": "p", "vlans": ["7-8"]} for node in "ABC"]
    acme = caller("acme", nodes=[*"AB"], ports=grants)
    key = rig.connect(("A:p", "B:p"), 1, tenant=acme, **ON_7)
    with pytest.raises(ForbiddenError):
        rig.amend(key, acme, destination="C")
    for change in ({"source_vlan": 9}, {"source_port": None}, {"source_vlan": "all"}):
        assert rig.amend(key, acme, **change).decision.reason == "quota"
    assert rig.amend(key, acme, source_vlan=8).connection

    rig.connect("AB", 1, tenant="other", match=UDP)
    own = rig.connect("AB", 1, tenant="acme", match=TCP)
    assert rig.amend(own, "acme", match=UDP | {"port": 53}).decision.reason == "conflict"
    rig.amend(own, price_per_gbit=0)
    with pytest.raises(ForbiddenError, match="for these ends"):
        rig.amend(own, "acme", source="C")


def test_moving_a_booking_to_other_nodes_costs_what_cancelling_it_would(rig_with):
    gold = {"min_share": 1, "price_per_gbit": 1, "cancellation_share": 0.5}
    rig = rig_with(LINE, classes={"gold": gold})
    key = rig.connect("AB", 2, tenant="acme", service_class="gold", start_at=2000, duration_s=100)
    assert rig.amend(key, "acme", match=TCP).decision.cancellation_charge == 0
    assert rig.amend(key, "acme", source="C").decision.cancellation_charge == 100


@pytest.mark.parametrize("start_at", [None, 1010])
def test_a_flexible_term_does_not_get_a_change_past_anothers_vlan(rig_with, start_at):
    rig = rig_with(LINE)
    rig.connect(("A:p", "B:p"), 1, tenant="acme", duration_s=3600, **ON_7)
    flexible = {"start_at": start_at, "start_by": 9000, "duration_s": 600}
    key = rig.connect(
        ("A:p", "C:p"), 1, tenant="zen", source_vlan=8, destination_vlan=8, **flexible
    )
    changed = rig.amend(key, "zen", source_vlan=7)
    if start_at:
        assert changed.connection.starts_at == 4600
    else:
        assert changed.decision.reason == "conflict"
    rig.restart()


def test_a_tenant_cannot_put_its_booking_at_risk_to_cancel_it_for_nothing(rig_with):
    gold = {"min_share": 1, "price_per_gbit": 1, "cancellation_share": 0.5}
    rig = rig_with("A-B B-D A-C C-D", classes={"gold": gold})
    rig.set_links(down="A-C")
    key = rig.connect("AD", 2, tenant="acme", service_class="gold", start_at=2000, duration_s=100)
    worth = rig.view(key).price_per_gbit * 2 * 100
    assert rig.amend(key, "acme", path=[*"ACD"]).connection.at_risk
    rig.controller.release(key, caller("acme"))
    assert sum(row.revenue for row in rig.bill("acme")) == pytest.approx(worth / 2)


def test_an_operators_terms_for_a_tenant_stay_with_their_ends_and_add_no_detour(rig_with):
    rig = rig_with("A-B A-C C-B")
    direct = rig.connect("AB", 1, tenant="zen", service_class="elastic", match=UDP)
    asked = ConnectionRequest(
        source="A",
        destination="B",
        bandwidth=G,
        min_bandwidth=G,
        service_class="elastic",
        path=[*"ACB"],
        match=TCP,
    )
    ordered = rig.controller.request(asked, ANYONE, for_tenant=caller("acme")).connection
    assert ordered.price_per_gbit == rig.view(direct).price_per_gbit
    with pytest.raises(ForbiddenError, match="an operator set"):
        rig.amend(ordered.id, caller("acme", classes=["elastic"]), destination="C", path=None)
