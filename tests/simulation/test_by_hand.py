"""Traces small enough to work out on paper.

In by_hand/trace.csv seven connections fill every link for 100 s and earn 100 a second: 10,000.
Four requests of 20 s then find no room. Each throttle ends with the request that caused it.

R (A to C, 3 Gbit/s) earns 240. The short way cuts ab and bc, for 330, which is more than 240 and
  the penalty of 30. The long way cuts long1, for 60. Net 180, if the policy looks that far.
T (F to H, 2 Gbit/s) earns 400. Cutting fh costs 120: net 280. Greed cuts fg and gh, which are
  cheaper one by one, for 160: net 240.
S (A to B, 2 Gbit/s) earns 200, and cutting ab costs 120. Net 80.
U (A to C, 4 Gbit/s) earns 320. The short way costs 440. The long way costs 80, but needs both long1
  and long2, so the CAG cannot find it and the LP needs k > 1. Net 240.
"""

from pathlib import Path

import pytest
from pytest import approx

FILES = Path(__file__).with_name("by_hand")
NETWORK = ("--topology", FILES / "topology.yaml")
HEADER = "time_s,source,destination,bandwidth,min_bandwidth,duration_s,price_per_gbit\n"


@pytest.fixture
def on_rows(simulate, tmp_path):
    def run(rows, *arguments):
        (tmp_path / "trace.csv").write_text(HEADER + "\n".join(rows))
        return simulate(*NETWORK, "--requests", tmp_path / "trace.csv", *arguments)

    return run


@pytest.mark.parametrize(
    ("policy", "revenue", "penalties", "blocked"),
    [
        ("baseline", 10_000, 30 + 5 + 7 + 30, 4),
        ("sp-k10", 10_000 + 240 + 80, 30 + 30, 2),
        ("lp-k1", 10_000 + 280 + 80, 30 + 30, 2),
        ("provisioner-k1", 10_000 + 180 + 280 + 80, 30, 1),
        ("provisioner", 10_000 + 180 + 280 + 80 + 240, 0, 0),
        ("lp-k10", 10_780, 0, 0),
        ("lp-k100", 10_780, 0, 0),
        ("exact", 10_780, 0, 0),
        ("priced", 10_780, 0, 0),
    ],
)
def test_each_policy_earns_what_the_sums_say(simulate, policy, revenue, penalties, blocked):
    report = simulate(*NETWORK, "--requests", FILES / "trace.csv", "--policy", policy)
    [result] = report["results"]
    assert result["policy"] == policy
    assert (result["revenue"], result["penalties"]) == approx((revenue, penalties))
    assert result["profit"] == approx(revenue - penalties)
    assert (result["requests"], result["crunched"], result["blocked"]) == (11, 4, blocked)
    assert report["offered_revenue"] == approx(10_000 + 240 + 400 + 200 + 320)
    assert result["recovered"] == approx((result["profit"] - 9928) / (11_160 - 9928))
    assert (report["bound"]["profit"], report["bound"]["sampling_ci95"]) == approx((10_780, 0))


def test_scaled_prices_scale_every_amount(simulate):
    report = simulate(*NETWORK, "--requests", FILES / "trace.csv", "--price-scale", 1000)
    assert report["results"][0]["profit"] == approx(10_780_000)
    assert report["baseline"]["penalties"] == approx(72_000)


def test_a_departure_makes_room_for_an_arrival_at_the_same_instant(on_rows):
    report = on_rows(["0,F,G,10G,,50,1", "50,F,G,10G,,50,1"])
    assert report["baseline"]["crunched"] == 0
    assert report["baseline"]["recovered"] is None


def test_an_open_ended_connection_stays_to_the_end(on_rows):
    report = on_rows(["0,F,G,10G,,,1", "5000,F,G,1G,,10,1", "6000,A,B,1G,,1000,1"])
    assert report["baseline"]["blocked"] == 1
    assert report["baseline"]["revenue"] == approx(10 * 7000 + 1000)


def test_clock_times_and_a_connection_that_lasts_for_years(on_rows):
    report = on_rows(["1700000000.5,F,G,1G,,3000000000,2", "1700200000,A,B,1G,,10,1"])
    assert report["days"] == 4  # From 22:13 UTC, for 2.3 days.
    assert report["baseline"]["revenue"] == approx(6_000_000_010, abs=0.01)


def test_a_failure_reroutes_one_connection_and_strands_another(on_rows):
    """For the 600 s that A-B and F-G are down, ab fits only by halving ad, and fg has no way."""
    rows = ["0,A,B,5G,,3600,4", "0,A,D,10G,5G,3600,1", "0,F,G,1G,,3600,7"]
    report = on_rows(rows, "--cut", "B-A,00:10,10m", "--cut", "F-G,00:10,600s")
    in_full = 3600 * (20 + 10 + 7)
    baseline, [provisioner] = report["baseline"], report["results"]
    assert baseline["profit"] == approx(in_full - 600 * (20 + 7))
    assert (baseline["cut"], baseline["stranded"]) == (2, 2)
    # ab stays on its detour once A-B is back, so ad stays throttled. The bound would move it.
    assert provisioner["profit"] == approx(in_full - 600 * 7 - 3000 * 5)
    assert (provisioner["cut"], provisioner["stranded"]) == (2, 1)
    assert report["bound"]["profit"] == approx(in_full - 600 * (5 + 7))


def test_profit_in_the_crunch_is_what_is_earned_in_those_bins(on_rows):
    report = on_rows(["0,F,G,10G,,1800,1", "700,F,G,1G,,10,1"])
    assert report["baseline"]["crunch_through_day"][:3] == [0, 1, 0]
    assert report["baseline"]["crunch_profit_per_day"] == approx(600 * 10)
