"""The manual's policy, from a simulation on a researcher's files to real traffic."""

import pytest

from provisioner_app.simulator import simulate
from tests.manual.blocks import block_with
from tests.support.lab import Lab

pytestmark = pytest.mark.lab

TRACE = """start,from,to,bandwidth (Gbps),min_bandwidth,duration,price_per_gbit
2026-03-01 09:00,A,C,20,5,10m,1
2026-03-01 09:01,A,C,12,,1m,5
"""


def test_it_is_simulated_and_then_throttles_real_traffic(tmp_path):
    policy, edges, trace = (tmp_path / name for name in ("mine.py", "edges.csv", "trace.csv"))
    policy.write_text(block_with("guides/own-policy.md", r"(?m)^def decide").text)
    edges.write_text("source,target,capacity\nA,B,20G\nB,C,20G\n")
    trace.write_text(TRACE)
    baseline, mine, _ = simulate(policy, topology=edges, requests=trace)
    assert (baseline["profit"], mine["profit"]) == pytest.approx((12_000, 12_000 + 60 * 12 * 4))

    with Lab(edges) as lab:
        controller = lab.start_controller(policy=policy)
        controller.connect("A", "C", "20G", min_bandwidth="5G", price_per_gbit=1)
        dear = controller.connect("A", "C", "12G", price_per_gbit=5, match={"protocol": "udp"})
        assert dear["decision"]["method"] == "custom"
        lab.flow("A", "C").wait_for_rate(8e6, window=1)
