"""The paper's worked example, sent over REST to switches."""

import json
from pathlib import Path

import pytest

from tests.support.lab import Lab
from tests.support.lab_traffic import wait_for_rates

pytestmark = pytest.mark.lab

EXAMPLE = json.loads((Path(__file__).parents[1] / "data" / "worked-example.json").read_text())


def test_seven_requests_give_the_papers_answer_on_the_wire():
    with Lab(EXAMPLE["topology"]) as lab:
        controller = lab.start_controller(switch_timeout_s=30)
        for request in EXAMPLE["connections"]:
            controller.connect(**request)
        c1 = lab.flow("A", "E")
        c1.wait_for_rate(20e6)

        decision = controller.connect(**EXAMPLE["request"])["decision"]

        assert decision["path"] == list("ABCDEF")
        assert decision["bandwidth_bps"] == 5e9
        assert decision["loss_per_s"] == pytest.approx(15)
        cuts = [(cut["name"], cut["from_bps"], cut["to_bps"]) for cut in decision["throttled"]]
        assert cuts == [("C1", 20e9, 15e9)]
        queues = lab.queues()
        for link in ("A-B", "B-C", "C-D", "D-E"):
            for port in lab.interfaces(link):
                assert sorted(rate for key, rate in queues[port].items() if key) == [5e6, 15e6]
        wait_for_rates({c1: 15e6, lab.flow("A", "F"): 5e6})
