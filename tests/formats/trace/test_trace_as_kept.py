"""Traces that were not written for us: dates, other headings and units, any order."""

import json
import time

import pytest

from provisioner_app.cli.main import main
from provisioner_app.core.errors import InputError
from provisioner_app.formats.trace import read_trace

GBIT = 10**9
NOON = 1_780_315_200  # 2026-06-01 12:00 UTC


@pytest.fixture
def read(saved):
    """Reads headings and cells, to which it adds the ends."""

    def read_row(headings, *rows, title="", unit=""):
        lines = [f"{title}\nfrom,to,{headings}", *(f"A,B,{row}" for row in rows)]
        warnings = []
        rows = list(read_trace(saved("trace", "\n".join(lines)), unit, warnings))
        return [(t, asked.duration_s, asked.bandwidth) for t, asked, _ in rows], " ".join(warnings)

    return read_row


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("time_s,duration_s,bw", "2026-06-01T12:00:00Z,5400,4G"),
        ("Start,End,Bandwidth", "2026-06-01 12:00,2026-06-01 13:30,4G"),
        ("Start (UTC),End time,Rate", "2026/6/1 12:00 UTC,2026-06-01T15:30:00.000+02:00,4G"),
        ("Date,Start,End,bw", "01.06.2026,12:00,13:30,4G"),
        ("Start date,Start time,End date,End time,bw", "2026-06-01,12:00,2026-06-01,13:30,4G"),
        ("StartTime,End datetime,bw", "2026-06-01 12:00,2026-06-01 13:30,4G"),
        ("arrival,holding time,bw", "2026-06-01t12:00,1h30m,4G"),
        ("timestamp_ms,Duration (min),Bandwidth (Gbps)", f"{NOON}000,90,4"),
        ("time_s,duration_h,bw_mbps", f'{NOON},"1,5",4000'),
        ("time_s,duration_h,bw_mbps", f"{NOON},90 minutes,4G"),
        ("time_s,duration,bandwidth in Gbit/s", f"{NOON},0 days 01:30:00,4"),
        ("time_s,duration,bandwidth,unit", f"{NOON},PT1H30M,4,Gbps"),
        ("time_s,end,duration,duration_unit,bw", f"{NOON},{NOON + 5400},90,min,4G"),
    ],
)
def test_times_and_units_in_any_usual_form(read, headings, row):
    assert read(headings, row) == ([(NOON, 5400, 4 * GBIT)], "")


def test_a_date_with_no_zone_does_not_hang_on_the_machines(read, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5")
        time.tzset()
        rows, _ = read("start,bw", "2026-06-01 12:00,4G")
    time.tzset()
    assert rows == [(NOON, None, 4 * GBIT)]


def test_units_in_a_title_a_row_or_the_option(read, saved):
    title = "# Times in ms, durations in hours, rates in Gbit/s"
    rows, warnings = read("time,duration,bw", "1500,2,4", title=title, unit="kbps")
    assert (rows, warnings.count("as its title says")) == ([(1.5, 7200, 4 * GBIT)], 3)
    assert read("time_s,bw", "0,4", unit="Gbps") == ([(0, None, 4 * GBIT)], "")
    [row] = read_trace(saved("a", "time src dst bw\nmin - - Gbps\n2 A B 4"))
    assert (row.time_s, row.asked.bandwidth) == (120, 4 * GBIT)


def test_a_minimum_is_in_the_unit_of_the_bandwidth(saved):
    [row] = read_trace(saved("a", "time_s,from,to,bw_gbps,min_bw\n0,A,B,4,2"))
    assert row.asked.min_bandwidth == 2 * GBIT


def test_what_was_assumed_is_said(read):
    rows, warnings = read("time,duration,bw,Customer,source_ip", "0,2,400,Acme,10.0.0.1")
    assert rows == [(0, 2, 400)]
    for said in ("'Customer', 'source_ip'", "duration in seconds", "If a unit is missing"):
        assert said in warnings


def test_rows_are_sorted_and_equal_times_keep_their_order(read):
    rows, warnings = read("time_s,bw", "9,1G", "5,4G", "5,2G", "0,3G")
    assert [(t, rate // GBIT) for t, _, rate in rows] == [(0, 3), (5, 4), (5, 2), (9, 1)]
    assert warnings == "Sorted the trace's rows by time."


def test_json_lines_take_the_same(saved):
    row = {"start": "2026-06-01 12:00", "duration": "2h", "src": 1, "dst": 2, "bw_gbps": 4, "id": 7}
    warnings = []
    [(time_s, asked, _)] = read_trace(saved("a", json.dumps(row)), warnings=warnings)
    assert (time_s, asked.duration_s, asked.bandwidth) == (NOON, 7200, 4 * GBIT)
    assert warnings == ["Passed over the trace's unknown columns: 'id'."]


@pytest.mark.parametrize(
    ("headings", "rows", "message"),
    [
        ("time_s,bw", ["0,10", "1,2.5"], "line 4: bandwidth: the unit of 2.5 is missing.*_gbps"),
        ("time_s,bw (MB/s)", ["0,10"], "line 2: .*bytes"),
        ("time_s,bw,duration (months)", ["0,1G,2"], "'months' is not a unit of time"),
        ("time_s,bw,duration_months", ["0,1G,2"], "did you mean duration_s"),
        ("time_s,bw,duration", ["0,1G,1:30"], "duration_s: '1:30' is not a length"),
        ("time_s,bw,duration", ["0,1G,1M"], "duration_s: '1M' is not a length"),
        ("time_s,bw,min_bandwith", ["0,2G,1G"], "did you mean min_bandwidth"),
        ("time_s,bw,source_prot", ["0,2G,x"], "did you mean source_port"),
        ("time_s,start,bw", ["0,0,1G"], "time_s is given twice, as 'time_s' and 'start'"),
        ("start,bw", ["01/06/2026 12:00,1G"], "its day or its month first"),
        ("start,bw", ["46174.5,1G"], "46174.5 could be a spreadsheet's date"),
        ("start,bw", ["2026-02-30,1G"], "is not a date"),
        (
            "start,bw",
            ["2026-06-01,1G", "60,1G"],
            "line 4: .*a number, but the first time is a date",
        ),
        ("start,bw", ["2026-06-01T12:00Z,1G", "2026-06-01T13:00,1G"], "with no time zone, but"),
        ("start,end,bw", ["60,60,1G"], "end: it must be after the start"),
        ("start,end,duration,bw", ["0,7200,2,1G"], "7200 s after the start, but the duration is 2"),
    ],
)
def test_what_is_ambiguous_is_refused(read, headings, rows, message):
    with pytest.raises(InputError, match=message):
        read(headings, *rows)


def test_simulate_runs_on_an_edge_list_and_a_dated_unsorted_trace(saved, capsys):
    edges = saved("edges.csv", "from,to,capacity\nA,B,10000\nB,C,10000")
    trace = saved(
        "trace.csv",
        """Ticket,Start,End,From,To,Bandwidth,Class
        T3,2026-06-02 09:00,2026-06-02 10:00,A,C,10,interactive
        T2,2026-06-01 10:00,2026-06-01 12:00,B,C,10,interactive
        T1,2026-06-01 09:00,2026-06-01 11:00,A,C,10,interactive""",
    )
    command = f"simulate --topology {edges} --requests {trace} --policy baseline --workers 1 --json"
    assert main([*command.split(), "--capacity-unit", "Mbps", "--bandwidth-unit", "Gbps"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)["results"][0]
    assert (result["requests"], result["blocked"]) == (3, 1)
    assert "'Ticket'" in err
    assert "Sorted" in err


def test_protection_and_delay_are_read_and_columns_like_them_are_passed_over(tmp_path):
    path, warnings = tmp_path / "trace.csv", []
    path.write_text(
        "time_s,source,destination,bandwidth,Protected,Max delay (ms)\n0,A,B,1G,1.0,7.5"
    )
    (row,) = read_trace(path)
    assert (row.asked.protected, row.asked.max_delay_ms) == (True, 7.5)
    path.write_text("time,source,destination,bandwidth,max_delay_ms\ns,,,Gbps,us\n0,A,B,1,750")
    with pytest.raises(ValueError, match="it is in ms, but the row of units says 'us'"):
        list(read_trace(path))
    path.write_text("time_s,source,destination,bandwidth,project,max_delay\n0,A,B,1G,x,60")
    (row,) = read_trace(path, warnings=warnings)
    assert (row.asked.protected, row.asked.max_delay_ms) == (None, None)
    assert warnings == ["Passed over the trace's unknown columns: 'project', 'max_delay'."]
