"""A quote and a predicted failure, held to what real switches then do."""

import pytest

from tests.support.lab import Lab, topology_of
from tests.support.waiting import wait_for

pytestmark = [pytest.mark.lab, pytest.mark.soak]


def test_a_bill_is_within_its_quote_and_a_cut_does_what_was_predicted():
    with Lab(topology_of("A-B A-C C-B")) as lab:
        controller = lab.start_controller()
        rigid = controller.connect("A", "B", "1G", service_class="interactive", duration_s=3)
        wait_for(lambda: not controller.connections(), "its end")
        quote, bill = rigid["decision"]["quote"], controller.get(f"/v1/usage/{rigid['id']}").json()
        assert quote["min_total"] <= bill["revenue"] < quote["max_total"]

        capacity = controller.get("/v1/links/A-C").json()["capacity_bps"]
        terms = {"price_per_gbit": 1, "bandwidth": capacity // 4}
        controller.connect("A", "B", protected=True, **terms)
        controller.connect("A", "B", match={"vlan": 1}, **terms)
        controller.connect("A", "B", match={"vlan": 2}, path=["A", "B"], **terms)
        controller.connect("A", "C", capacity, min_bandwidth=capacity // 10, price_per_gbit=0.1)
        earned = controller.get("/v1/status").json()["revenue_per_s"]
        [risk] = controller.get("/v1/risks?name=A-B").json()["risks"]
        assert [each["by"] for each in risk["moved"]] == ["failover", "reroute"]
        affected = risk["moved"] + risk["throttled"] + risk["dropped"]

        def placed(connections):
            return {x["id"]: (x["path"], x["bandwidth_bps"], x["protection"]) for x in connections}

        lab.cut("A-B")
        wait_for(lambda: placed(controller.connections()) == placed(affected), "the prediction")
        earns = controller.get("/v1/status").json()["revenue_per_s"]
        assert earned - earns == pytest.approx(risk["loss_per_s"])
        assert "\nprovisioner_failovers_total 1.0\n" in controller.get("/metrics").text
