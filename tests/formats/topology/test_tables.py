"""Edge lists, adjacency matrices and REPETITA's graphs."""

import networkx as nx
import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import load_topology, read_topology

GBIT = 10**9
LINE = [("A", "B", 10 * GBIT), ("B", "C", 2_500_000_000)]
REPETITA = """NODES 3
label x y
A 0 0
B 1.5 2
C 3 4

EDGES 4
label src dest weight bw delay
e0 0 1 7 10000000 1
e1 1 0 7 10000000 1
e2 1 2 7 2500000 1
e3 2 1 7 2500000 1
"""


def links(topology):
    return [(link.source, link.target, link.capacity_bps) for link in topology.links]


@pytest.mark.parametrize(
    "content",
    [
        "source,target,capacity\nA,B,10G\nB,C,2.5G",
        "Link;To node;From node;km;Capacity (Gbit/s)\nL1;B;A;800;10\nL2;C;B;950;2,5",
        "src dst bw_mbps\nA B 10000\nB C 2500\n",
        "src  dst  capacity [Gbps]\nA\tB 10\nB   C 2.5 # leased\n",
        "# source target capacityGbps\nA B 10\nB C 2.5",
        "Our 100 Gbps core\nCapacities in Gbit/s\n\nfrom,to,capacity\nA,B,10\nB,C,2.5",
        "from,to,length,capacity\n,,km,Gbps\nA,B,3,10\nB,C,4,2.5",
        "from,to,speed,unit\nA,B,10,Gbps\nB,C,2500,Mbps",
        "id,site1,site2,bandwidth\n1,A,B,10G\n2,B,C,2.5G",
        ",source,target,capacity\n0,A,B,1e10\n1,B,C,2500000000.0",
        "A,B,10G\nB,C,2500M",
        "A B 800 10 Gbit/s\nB C 950 2,5 Gbit/s",
        "% capacities in Gbps\nA B 10\nB C 2,5",
        "3\n2\nA B 10G\nB C 2.5G",
        "3 2\nA B 10G\nB C 2.5G",
        "A B 10G\nB A 10G\nB C 2.5G\nC B 2.5G",
        "source\ttarget\tcapacity\r\nA\tB\t10G\r\n\r\nB\tC\t2.5G\r\n".encode("utf-16"),
        ",A,B,C\nA,0,10G,0\nB,10G,0,2.5G\nC,0,2.5G,0",
        ",A,B,C,Notes\nA,0,10G,0,new\nB,10G,0,2.5G\nC,0,2.5G,0,old",
        "from  to  capacity\n------------------\nA     B   10G\nB     C   2.5G",
        "Gbit/s;A;B;C\nA;;10;\nB;;;2,5\nC;;;",
        "A B C\nA - 10G -\nB 10G - 2.5G\nC - 2.5G -",
        REPETITA,
    ],
    ids=lambda content: repr(content[:24]),
)
def test_capacities_that_the_file_states(saved, content):
    assert links(load_topology(saved("a", content))) == LINE


@pytest.mark.parametrize(
    "content",
    ["1 2 800\n2 3 950", "2,3,950m\n1,2,800m", "0 800 0\n800 0 950\n0 950 0", "1 2 8 9\n2 3 9 8"],
)
def test_a_number_with_no_name_is_never_taken_for_a_capacity(saved, content):
    path = saved("a", content)
    with pytest.raises(InputError, match="capacity is missing"):
        load_topology(path)
    topology, warnings, _ = read_topology(path, GBIT)
    assert links(topology) == [("1", "2", GBIT), ("2", "3", GBIT)]
    assert "Passed over" in " ".join(warnings)


@pytest.mark.parametrize("content", ["1 2 800\n2 3 950", "0 800 0\n800 0 950\n0 950 0"])
def test_naming_their_unit_makes_them_capacities(saved, content):
    topology = load_topology(saved("a", content), None, "Mbps")
    assert links(topology) == [("1", "2", 800_000_000), ("2", "3", 950_000_000)]


@pytest.mark.parametrize(
    ("content", "ends"),
    [
        ("0 1 1\n1 0 0\n1 0 0", "1-2 1-3"),
        ("1 1 0\n1 1 1\n0 1 1", "1-2 2-3"),
        ("0 1 5\n1 2 5\n2 0 5", "0-1 2-0 1-2"),
        ("0 1\n1 0", "0-1"),
        ("A,B,C\n0,1,0\n1,0,1\n0,1,0", "A-B B-C"),
        (",0,1,2\n0,0,1,0\n1,1,0,1\n2,0,1,0", "0-1 1-2"),
        ("node1,node2\nnode2,node3", "node1-node2 node2-node3"),
        ("node1,node2\nA,B\nB,C", "A-B B-C"),
        ("New York,Boston\nBoston,Salem", "New York-Boston Boston-Salem"),
        ("Data Center 1,Hub\nHub,Data Center 2", "Data Center 1-Hub Hub-Data Center 2"),
        ("# links from A to C\nA B\nB C", "A-B B-C"),
    ],
)
def test_a_matrix_a_list_and_a_header_are_told_apart(saved, content, ends):
    assert " ".join(link.id for link in load_topology(saved("a", content), GBIT).links) == ends


def test_what_networkx_writes(tmp_path):
    graph = nx.Graph((a, b, {"capacity": rate, "km": 3}) for a, b, rate in LINE)
    nx.write_edgelist(graph, tmp_path / "a")
    assert links(load_topology(tmp_path / "a")) == LINE


def test_numbered_nodes_keep_their_order_and_ports_may_be_columns(saved):
    text = "source,target,Source port,Target port\n10,2,7,eth1\n2,1"
    topology = load_topology(saved("a", text), GBIT)
    assert list(topology.nodes) == ["1", "2", "10"]
    assert (topology.links[1].source_port, topology.links[1].target_interface) == (7, "eth1")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2 3 4\n2 3\n3", "line 2: line 1 has 4 cells and this one 2"),
        ("L1 A B\nL2 B C", "the third column has nodes too"),
        ("A -> B\nB -> C", "third column has nodes|expected two nodes"),
        ("from,to,capacity\nA,B,2,5", "line 2: there are more cells"),
        ("from,to,capacity\nA,,1G", "line 2: expected two nodes"),
        ("from,to,capacity,Capacity\nA,B,1G,2G", "'capacity' is given twice"),
        ("from,to,capacity\nA,B,2.5", "line 2: capacity: the unit of 2.5 is missing"),
        ("from,to,Capacity (MB/s)\nA,B,100", "line 2: .*bytes"),
        ("from,to,capacity", "no link below the header"),
        ("0 1 0 1\n1 0 1 0\n0 1 0 1", "a matrix must be square"),
        ("0 1 0 1\n1 0 1\n0 1 0 1\n1 0 1 0", "line 2: there are 3 values for 4 nodes"),
        ("0,1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0", "line 1: this row could be names or values"),
        (",A,B,C\nA,0,1,0\nC,0,1,0\nB,1,0,1", "line 1: .*the same nodes as its columns"),
        (",a,b,c\nA,0,1,0\nB,1,0,1\nC,0,1,0", "line 1: .*the same nodes as its columns"),
        ("A,0,1,0\nB,1,0,1\nC,0,1,0", "line 1: .*do not look like links' ends"),
        (",A,B\nA,0,x\nB,x,0", "line 2: 'x' is neither 0 nor"),
        ("0 " * 2502, "at most 2,500 nodes"),
        ("A B\n" * 1_000_100, "at most 1,000,000 links"),
        (REPETITA.replace("e3 2 1 7 2500000 1", ""), "line 7: 4 are announced, and 3 follow"),
        (REPETITA.replace("e3 2 1 7", "e3 2 1"), "line 12: expected 6 values"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_faults_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        load_topology(saved("a", content), GBIT)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.dot", "// ours\ngraph core {\n graph [splines=true];\n x -- y\n}"),
        ("a.clab.yml", "name: core\ntopology:\n  nodes:\n    x: {kind: linux}"),
        ("faucet", "vlans:\n  office: {vid: 9}\ndps:\n  x: {dp_id: 1}"),
        ("a.net", '*Vertices 2\n1 "x"\n2 "y"\n*Edges\n1 2'),
        ("a.gexf", "<gexf></gexf>"),
        ("a.txt", "nothing"),
    ],
)
def test_another_format_is_answered_with_those_that_are_read(saved, name, content):
    with pytest.raises(InputError, match=r"a topology is our JSON or YAML, .* an edge list"):
        load_topology(saved(name, content), GBIT)
