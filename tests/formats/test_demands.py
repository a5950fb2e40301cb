import itertools
import tracemalloc

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.demands import read_demands
from provisioner_app.formats.topology import load_topology, topology_from_document
from tests.formats.samples import COAST_DEMANDS, SAMPLES, sample

COAST = load_topology(SAMPLES / "coast.json")
LIST, MATRIX, SNDLIB = sample("demands.csv"), sample("matrix.csv"), sample("coast.txt")


@pytest.mark.parametrize(
    "content",
    [
        LIST,
        LIST.replace("source,destination,demand", "From,To,Gbit/s"),
        LIST.replace("40", "15\nÅrhus,NO,25\nNO,NO,7\nKiel,NO,0"),
        ("Traffic in March\n\n" + LIST.replace(",", ";").replace(".", ",")).encode("utf-16"),
        MATRIX,
        MATRIX.replace("\n", ",notes\n"),
        "from/to" + MATRIX.replace(",0", ",").replace(",", "\t"),
        MATRIX.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        SNDLIB,
        SNDLIB[: SNDLIB.index("LINKS")] + "LINKS (\n)\n" + SNDLIB[SNDLIB.index("DEMANDS") :],
        sample("coast.xml"),
        sample("coast-node-link.json"),
        LIST.partition("\n")[2],
        LIST.replace(",", "  "),
    ],
    ids=lambda content: repr(content[:12]),
)
def test_every_form_gives_the_same_demands_in_the_same_order(saved, content):
    assert list(read_demands(saved("a", content), COAST).items()) == sorted(COAST_DEMANDS.items())


def test_a_matrix_of_numbered_nodes(saved):
    demands = read_demands(saved("a", ",1,2,3\n1,0,2,3\n3,1,0,0"), load_topology("usnet"))
    assert demands == {("1", "2"): 2, ("1", "3"): 3, ("3", "1"): 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LIST.replace("Kiel", "Bonn"), "line 3: .*'Bonn' is not a node"),
        (LIST.replace("40", "-40"), "line 4: the demand -40.0 is not a number from 0"),
        (LIST.replace("40", "many"), "line 4: 'many' is not a number"),
        (LIST.replace("demand", "day,night"), "line 1: expected three columns"),
        (MATRIX.replace("Kiel", "KIEL"), "line 1: .*did you mean 'Kiel'"),
        (MATRIX.replace("\nKiel", "\nNO"), "line 5: 'NO' heads two rows"),
        (MATRIX.replace(",Kiel", ",NO"), "line 1: a node heads two columns"),
        (SNDLIB.replace("Kiel", "Bonn"), "'Bonn' has demands, but is not a node"),
        (sample("coast.json"), "no demand above zero"),
        ("0,1\n1,0", "line 1: expected the header"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_faults(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_demands(saved("a", content), COAST)


def line_of(*nodes):
    links = [{"source": a, "target": b} for a, b in itertools.pairwise(nodes)]
    return topology_from_document({"nodes": list(nodes), "links": links}, 10**9)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("0,70,0\n0,0,10\n0,0,0", "names no nodes; took them as 1, 2, 3"),
        ("0 70 0\n0 0 10\n0 0 0", "names no nodes"),
        ("0,1,2,3\n1,0,70,0\n2,0,0,10", None),
        ("day,from,to,traffic\nMon,1,2,70\nMon,2,3,10", "unknown columns: 'day'"),
        ("from,to,demand\n1,2,0.07kbps\n2,3,10 bit/s\n1,3,0", None),
        ("from,to,demand,unit\n1,2,0.07,kbps\n2,3,10,bps\n1,3,0,bps", None),
        ("from,to,demand\n,,Gbps\n1,2,70\n2,3,10", None),
        ("DEMANDS 2\nlabel src dest bw\nd0 0 1 70\nd1 1 2 10", "'label'"),
    ],
)
def test_demands_as_people_keep_them(saved, content, warning):
    warnings = []
    demands = read_demands(saved("a", content), line_of(1, 2, 3), warnings)
    assert demands == {("1", "2"): 70, ("2", "3"): 10}
    assert [warning in each for each in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("content", "nodes", "message"),
    [
        ("0,4,2,3\n4,0,8,9\n2,8,0,1\n3,9,1,0", range(1, 10), "could be names or demands"),
        ("0,4,2,3\n4,0,8,9\n2,8,0,1\n3,9,1,0", range(1, 5), "could be names or demands"),
        ("0,50,50,0\n50,0,2,3\n50,2,0,0\n0,3,0,0", range(9), "4 columns for 9 nodes"),
        ("0,70,0\n0,0,10\n0,0,0", (2, 1, 3), "order of their numbers"),
        ("0,70,0\n0,0,10", (1, 2, 3), "2 rows for 3 nodes"),
        ("from,to,demand\n1,2,5G\n2,3,400", (1, 2, 3), "line 3: .*all demands a unit, or none"),
        (",1,2" + ",x" * 2499, (1, 2), "at most 2,500 nodes"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_could_give_the_wrong_pairs_or_weights_is_refused(saved, content, nodes, message):
    with pytest.raises(InputError, match=message):
        read_demands(saved("a", content), line_of(*nodes))


def test_a_matrix_takes_little_memory_for_each_pair(saved, monkeypatch):
    monkeypatch.setattr(
        "provisioner_app.formats.files.text.MAX_FILE_CHARS", 2**17
    )  # It sizes a buffer.
    nodes = [f"n{number}" for number in range(120)]
    rows = [",".join(["", *nodes]), *(node + ",7" * len(nodes) for node in nodes)]
    path, topology = saved("a", "\n".join(rows)), line_of(*nodes)
    tracemalloc.start()
    try:
        pairs = len(read_demands(path, topology))
        assert tracemalloc.get_traced_memory()[1] < 100 * pairs
    finally:
        tracemalloc.stop()
    assert pairs == 120 * 119
