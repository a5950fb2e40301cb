"""Bookings, flexible starts and transfers in the simulator and in `decide`."""

import json
import random
from math import inf

import pytest

from provisioner_app.cli.main import main
from provisioner_app.core.ledger.profile import Profile
from provisioner_app.simulator import simulate

HOT = {"scenario": "B", "days": 1, "load": 0.2, "size_scale": 5}
FLEXIBLE = [{"start_within": "2h"}, {"as_transfers": 4}]


@pytest.fixture
def line(tmp_path):
    (path := tmp_path / "line.csv").write_text("source,target,capacity\nA,B,10G\n")
    return path


def test_a_trace_worked_out_by_hand(tmp_path, line):
    (trace := tmp_path / "trace.csv").write_text(
        """time,source,destination,bandwidth,duration,price_per_gbit,start_at,start_by,volume_GB,deadline
2026-03-01 09:00,A,B,10G,100s,1,,,,
2026-03-01 09:00,A,B,10G,100s,2,2026-03-01 09:02,,,
2026-03-01 09:01,A,B,10G,100s,3,,2026-03-01 10:00,,
2026-03-01 09:01,A,B,5G,,4,,,125,2026-03-01 11:00
"""
    )
    baseline, ours, bound = simulate(topology=line, requests=trace)
    # The third waits for the booking, to 09:03:40. The transfer follows it, from 09:05:20.
    assert ours["profit"] == pytest.approx(1000 + 2000 + 3000 + 4000)
    assert (ours["delayed"], ours["mean_delay_s"], ours["longest_delay_s"]) == (2, 210, 260)
    assert (baseline["profit"], baseline["blocked"]) == (pytest.approx(3000), 2)
    assert bound["policy"] == "rigid bound" and bound["profit"] < ours["profit"]


def test_a_booking_starts_after_all_the_departures_of_its_instant(tmp_path):
    (triangle := tmp_path / "triangle.csv").write_text("from,to,bw\nA,B,20G\nA,C,20G\nC,B,20G\n")
    (trace := tmp_path / "trace.csv").write_text(
        "time_s,source,destination,bandwidth,duration_s,start_at\n"
        "0,A,B,10G,100,\n0,A,B,10G,100,\n1,A,B,20G,100,100\n110,A,C,20G,50,\n"
    )
    assert simulate(topology=triangle, requests=trace)[1]["blocked"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("options", FLEXIBLE, ids=str)
def test_flexibility_earns_nothing_by_itself_and_recovers_more_in_a_crunch(options):
    baseline, ours, _ = simulate("priced", **HOT | {"size_scale": 0.1}, **options)
    assert (ours["profit"], ours["delayed"]) == (pytest.approx(baseline["profit"]), 0)

    rigid_baseline, rigid, upper = simulate("priced", **HOT)
    baseline, ours, bound = simulate("priced", **HOT, **options)
    assert baseline["profit"] == pytest.approx(rigid_baseline["profit"])
    assert bound["profit"] == pytest.approx(upper["profit"])
    assert rigid["recovered"] < ours["recovered"] <= 1 + 1e-9
    assert ours["delayed"] > 0 == ours["missed_deadlines"]


@pytest.mark.parametrize("option", ["--start-within=2h", "--as-transfers=4"])
def test_a_written_trace_reads_back_as_the_same_run(tmp_path, capsys, option):
    def profit(*arguments):
        assert main(["simulate", "--json", "--workers=1", *arguments]) == 0
        return json.loads(capsys.readouterr().out)["results"][0]["profit"]

    trace, hot = tmp_path / "trace.csv", ["--days=1", "--load=0.1", "--size-scale=8"]
    assert profit(*hot, option, f"--write-trace={trace}") == profit(f"--requests={trace}")


def test_decide_takes_bookings(tmp_path, line, capsys):
    ends = {"source": "A", "destination": "B", "bandwidth": "6G", "duration_s": 3600}
    state = {
        "topology": line.name,
        "now": "2026-12-01T00:00:00Z",
        "connections": [ends | {"start_at": "2026-12-01T00:30:00Z"}],
        "request": ends | {"start_by": "2026-12-01T12:00:00+01:00"},
    }
    (path := tmp_path / "state.json").write_text(json.dumps(state))
    assert main(["decide", str(path)]) == 0
    assert "Booked from 2026-12-01T01:30:00Z" in capsys.readouterr().out


@pytest.mark.parametrize("seed", range(20))
def test_a_profile_agrees_with_adding_up(seed):
    draw, profile, terms = random.Random(seed), Profile(), []
    for _ in range(40):
        if terms and draw.random() < 0.4:
            start, end, amount = terms.pop(draw.randrange(len(terms)))
            profile.add([(start, end, -amount)])
        else:
            start = draw.randrange(12)
            terms.append((start, start + draw.choice([1, 2, 5, inf]), draw.randint(1, 3)))
            profile.add([terms[-1]])
        start, end = sorted(draw.sample(range(20), 2))
        live = [(draw.randrange(20), draw.randint(1, 3)) for _ in range(3)]
        everything = [*terms, *((0, until, amount) for until, amount in live)]
        peak = max(sum(x for a, b, x in everything if a <= t < b) for t in range(start, end))
        assert profile.peak_beside(live, start, end) == peak
        assert profile.changes_after(-1) == Profile(terms).changes_after(-1)
