import csv
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from provisioner_app.core.errors import InputError
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.trace import TraceRow, read_trace, write_trace
from tests.formats.samples import SAMPLES, sample

CSV = sample("trace.csv")
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
HEADER = "time_s,source,destination,bandwidth"


def facts(path):
    return [
        (time_s, a.source, a.bandwidth, a.duration_s, a.service_class, a.price_per_gbit)
        for time_s, a, _ in read_trace(path)
    ]


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        sample("trace.jsonl"),
        "\n" + sample("trace.jsonl").replace("\n", "\n\n").replace("time_s", "Time_S"),
        CSV.encode("utf-8-sig"),
        CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1500000000", "1.500.000.000").replace("1260", "1 260"),
        CSV.replace(",", ";"),
        CSV.replace("12.5", '"12,5"').replace("1500000000", '"1,500,000,000"'),
        CSV.replace("1500000000", "1.5E+09"),
        CSV.replace(",", " , "),
        CSV.replace("time_s", "Time (s)").replace("service_class", "SERVICE CLASS"),
        CSV.replace("time_s", "time_s*").replace("bandwidth", "Bandwidth:"),
        CSV.replace("elastic", "Elastic").replace("100Mbps", "100MBPS"),
        "Requests of March, by source,,\n\n" + CSV.replace("\n", "\n,,,,,,\n\n") + "# the end\n",
        CSV.replace(",\n", "\n"),
        CSV.replace(",\n", ",NA\n"),
        CSV.replace("\n", ",,\n"),
        CSV.replace("\n", ",notes\n"),
        CSV.replace("\n12.5", f"\n{CSV.splitlines()[0]}\n12.5"),
        "".join(f"{number or ''},{line}\n" for number, line in enumerate(CSV.splitlines())),
    ],
    ids=lambda content: repr(content[:12]),
)
def test_however_a_trace_is_saved(saved, content):
    assert facts(saved("trace", content)) == [
        (0, "Malmö", 100_000_000, 600, "interactive", None),
        (12.5, "NO", 2_500_000_000, 1800, "elastic", 0.25),
        (1260.75, "Århus", 1_500_000_000, 90.5, "background", None),
    ]


def test_rows_know_their_lines(saved):
    assert [row.line for row in read_trace(saved("a", "title\n\n" + CSV))] == [4, 5, 6]
    assert [row.line for row in read_trace(SAMPLES / "trace.jsonl")] == [1, 2, 3]


@pytest.mark.parametrize(
    ("rows", "times"),
    [
        ("1,250;A;B;1G", [1.25]),
        ("1.250;A;B;1G\n2.5;A;B;1G", [1.25, 2.5]),
        ("1.250;A;B;1G", None),
        ("0,5;A;B;1G\n1.250;A;B;1G", None),
        ("0.5;A;B;1G\n1,250;A;B;1G", None),
    ],
)
def test_three_decimals_are_read_only_where_the_file_shows_its_mark(saved, rows, times):
    path = saved("a", f"{HEADER.replace(',', ';')}\n{rows}")
    if times:
        assert [row.time_s for row in read_trace(path)] == times
    else:
        with pytest.raises(InputError, match=r"line \d: time_s: .*thousands separator; write 1250"):
            list(read_trace(path))


def test_cells_with_lists_and_objects(saved):
    text = f"""{HEADER},path,match,revenue_curve,max_hops,movable
        0,01,NA,1G,01 B NA,"{{""vlan"": 7}}","[[""1G"", 2]]",3,YES"""
    [(_, asked, _)] = read_trace(saved("a", text))
    assert (asked.source, asked.destination, asked.path) == ("01", "NA", ["01", "B", "NA"])
    assert (asked.match.vlan, asked.revenue_curve) == (7, [(10**9, 2)])
    assert (asked.max_hops, asked.movable) == (3, True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.encode("cp1252"), "line 2: .*code page"),
        (CSV.replace("duration_s", "duraton"), "line 1: unknown column 'duraton'; did you mean"),
        (CSV.replace("duration_s", "source"), "line 1: the column source is given twice"),
        ("time_s,source,destination\n0,A,B", "line 1: there is no column bandwidth"),
        ("0,A,B,1G", "line 1: expected a header"),
        (HEADER, "the trace has no requests"),
        ("", "the file is empty"),
        (CSV.replace("12.5", "12:05"), "line 3: time_s: '12:05' is not a number"),
        (CSV.replace("12.5", "1e999"), "line 3: time_s: it must be between"),
        (CSV.replace("12.5", "1" * 99_999 + "x"), "line 3: time_s: .* too long"),
        (CSV.replace("12.5", "12,5"), "line 3: there are more cells.*decimal comma"),
        (CSV.replace("NO", '"NO'), "line 3: a quoted cell runs past the end of the line"),
        (CSV.replace("600", "-1"), "line 2: duration_s: input should be greater than 0"),
        (CSV.replace("100Mbps", "100MB/s"), "line 2: bandwidth: .*bytes"),
        (f"{HEADER},\n0,A,B,1G,9", "line 2: '9' stands in a column that has no heading"),
        (f"{HEADER},match\n\n0,A,B,1G,tcp", "line 3: match: not valid JSON"),
        (sample("trace.jsonl") + "\n{", "line 5: not valid JSON"),
        (sample("trace.jsonl") + "7", "line 4: expected an object"),
        ('[{"time_s": 0}]', "line 1: .*one object a line"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_faults_name_the_line_and_the_cause(saved, content, message):
    with pytest.raises(InputError, match=f"trace: {message}"):
        list(read_trace(saved("trace", content)))


names = st.text("=+-@' \"#,;|\u00a0\ufeff\u2028aö01.", min_size=1, max_size=6)
nodes = st.text("=-'#,\"aö01.", min_size=1, max_size=4) | st.sampled_from(["NA", "New York"])
money = st.floats(0, 1e9)
rates = st.integers(1, 10**15)
requests = st.fixed_dictionaries(
    {"source": nodes, "destination": nodes, "bandwidth": rates},
    optional={
        "name": names,
        "min_bandwidth": rates,
        "service_class": st.sampled_from(["elastic", "Gold", "none"]),
        "price_per_gbit": money,
        "revenue_curve": st.lists(st.tuples(rates, money), min_size=1, max_size=2),
        "blocking_cost": money,
        "duration_s": st.floats(1e-3, 1e9) | st.just(1.234),
        "path": st.lists(nodes, min_size=2, max_size=3),
        "avoid_nodes": st.lists(nodes, max_size=2),
        "avoid_links": st.lists(nodes | st.tuples(nodes, nodes), max_size=2),
        "max_hops": st.integers(1, 10_000),
        "movable": st.booleans(),
        "match": st.sampled_from([{}, {"vlan": 5}, {"protocol": "tcp", "port": 80}]),
    },
).map(ConnectionRequest.model_validate)


@pytest.mark.parametrize("name", ["trace.csv", "trace.jsonl"])
@settings(max_examples=60)
@given(st.lists(st.tuples(st.floats(0, 1e10), requests), min_size=1, max_size=3))
def test_what_is_written_reads_back_exactly(tmp_path_factory, name, rows):
    rows.sort(key=lambda row: row[0])
    path = tmp_path_factory.getbasetemp() / name
    write_trace(path, (TraceRow(*row) for row in rows))
    assert [row[:2] for row in read_trace(path)] == rows


def test_no_cell_is_a_formula_and_unused_columns_are_left_out(tmp_path):
    asked = ConnectionRequest(source="=1+1", destination="'s-Gravenhage", bandwidth="1G", name="@A")
    write_trace(path := tmp_path / "trace.csv", [TraceRow(2.0, asked)])
    assert list(csv.reader(path.read_text().splitlines())) == [
        ["time_s", "source", "destination", "bandwidth", "duration_s", "service_class", "name"],
        ["2", "'=1+1", "'s-Gravenhage", "1000000000", "", "", "'@A"],
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trace.csv", "trace.jsonl"])
def test_memory_does_not_grow_with_the_trace(tmp_path, name):
    asked = ConnectionRequest(source="A", destination="B", bandwidth="1G", name="x" * 200)

    def peak(rows):
        tracemalloc.start()
        try:
            write_trace(tmp_path / name, (TraceRow(time_s, asked) for time_s in range(rows)))
            assert sum(1 for _ in read_trace(tmp_path / name)) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1200) + 200_000 > peak(3600)  # The extra rows' names alone are 480 kB.
