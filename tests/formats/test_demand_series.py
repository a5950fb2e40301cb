"""Series of demand matrices."""

import pickle

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.demands import read_demand_series, read_demands
from tests.formats.samples import COAST_DEMANDS, SAMPLES
from tests.formats.test_demands import COAST, line_of

ABC = line_of("A", "B", "C")
SERIES = [{("A", "B"): 70, ("B", "C"): 1.5}, {("A", "C"): 5, ("C", "A"): 8}]
FIRST, SECOND = "0 70 0 0 0 1.5 0 0 0", "9 0 5 0 0 0 8 0 0"
LINES = f"{FIRST}\n{SECOND}\n"
NAMED = ",A,B,C\nA,0,70,0\nB,0,0,1.5\n\n,A,B,C\nA,0,0,5\nC,8,0,0"
LIST = "time,from,to,demand\n900,C,A,8\n600,A,B,70\n600,B,C,1.5\n900,A,C,5"
PAIRS = "Time (min),A->B,B-C,A_C,C to A\n10,70,1.5,,\n15,0,-,5,8"


@pytest.mark.parametrize(
    ("content", "times_s"),
    [
        (LINES, None),
        ("# Mbit/s\nOur core\n" + LINES.replace("\n", " \r\n\r\n"), None),
        (LINES.replace(" ", ";").replace(".", ","), None),
        (LINES.replace(" ", ",").replace("\n", ",\n"), None),
        ("70 0 0 1.5 0 0\n0 5 0 0 8 0", None),
        (f"1 {FIRST}\n2 {SECOND}", None),
        (f" 0 1 2 3 4 5 6 7 8\n0 {FIRST}\n1 {SECOND}".replace(" ", ","), None),
        (f"0 1 2 3 4 5 6 7 8\n{LINES}", None),
        (f"2026-03-01 23:55 {FIRST}\n2026-03-02 00:00 {SECOND}", (0, 300)),
        (f"2026-03-01T00:05Z {SECOND}\n2026-03-01T00:00Z {FIRST}".replace(" ", ","), (0, 300)),
        (PAIRS, (0, 300)),
        ("A-B B-C A-C C-A\n70 1.5 0 0\n0 0 5 8", None),
        ("A-B,B-C,A-C,C-A,time,note\n70,1.5,0,0,0,calm\n0,0,5,8,5m,", (0, 300)),
        (LIST, (0, 300)),
        (LIST.replace("time", "hour"), (0, 300 * 3600)),
        (
            LIST.replace("time", "date,time").replace("00,", ":00,").replace("\n", "\n2026-03-01,"),
            (0, 10800),
        ),
        (LIST.replace("time", "Step"), None),
        (NAMED, None),
        ("0 70 0\n0 0 1.5\n0 0 0\n\n0 0 5\n0 0 0\n8 0 0", None),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_every_form_gives_the_same_series(saved, content, times_s):
    series = pickle.loads(pickle.dumps(read_demand_series(saved("a", content), ABC)))
    assert [list(matrix.items()) for matrix in series.matrices] == [list(x.items()) for x in SERIES]
    assert series.times_s == times_s


def test_a_folder_is_read_in_the_order_of_its_numbers(saved, tmp_path):
    saved("tm.10", "A,C,5\nC,A,8"), saved("tm.9", FIRST), saved(".hidden", "junk")
    assert read_demand_series(tmp_path, ABC) == (SERIES, None)


def test_it_says_what_it_took_the_lines_for(saved):
    read_demand_series(saved("a", LINES), ABC, warnings := [])
    assert warnings == [
        "Read 2 lines as a 3 × 3 demand matrix each, row by row, and took the nodes as A, B, C."
    ]


@pytest.mark.parametrize("name", ["demands.csv", "matrix.csv", "coast.xml"])
def test_one_matrix_is_a_series_of_one(name):
    assert read_demand_series(SAMPLES / name, COAST) == ([COAST_DEMANDS], None)


def test_what_was_one_matrix_stays_one(saved):
    whole = SERIES[0] | SERIES[1]
    assert read_demands(saved("a", LIST), ABC) == whole
    series = read_demand_series(saved("a", LIST.replace("600", "Mon")), ABC, warnings := [])
    assert series.matrices == [whole]
    assert warnings[0].startswith("Added up the demands of all times")
    hours = read_demand_series(saved("a", "from,to,hours,note\nA,B,3,x"), ABC)
    assert hours == ([{("A", "B"): 3}], None)
    assert len(read_demands(saved("a", NAMED.replace("A,0,0,5\n", "")), ABC)) == 3
    with pytest.raises(InputError, match="found a series of 2"):
        read_demands(saved("a", LINES), ABC)


@pytest.mark.parametrize(
    ("content", "nodes", "message"),
    [
        (LINES, "ABCD", "9 columns for 4 nodes, and a whole matrix on one line has 16"),
        (LINES, "213", "line 1: .*order of their numbers"),
        (LINES[:-3], "ABC", "line 2: there are fewer values"),
        (LINES.replace("8", "8 8"), "ABC", "line 2: there are more cells"),
        (LINES.replace("8", "-8"), "ABC", "line 2: the demand -8.0 is not"),
        (LINES.replace("\n", " 1\n") + FIRST + " 1", "ABC", "line 3: .*does not count upward"),
        ("0 7 7 7\n7 0 7 7\n7 7 0 7\n7 7 7 0", "AB", "could be one matrix of 4 nodes"),
        (PAIRS.replace("15", "10"), "ABC", "the time '10' is given twice"),
        (PAIRS.replace("A_C", "A_D"), "ABC", "line 1: 'A_D' is not a pair of nodes"),
        ("A-D,A-B,B-C\n1,2,3", "ABC", "'A-D' is not a pair of nodes"),
        (PAIRS.replace("A_C", "A-B"), "ABC", "'A-B' heads two columns"),
        ("A-C,C-A,A-B-C\n1,2,3", ["A", "B", "C", "B-C", "A-B"], "more than one pair"),
        ("0 " * 9, "ABC", "no demand above zero"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_faults_name_the_cause(saved, content, nodes, message):
    with pytest.raises(InputError, match=message):
        read_demand_series(saved("a", content), line_of(*nodes))
