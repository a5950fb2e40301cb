"""Each format gives the network that it describes."""

import importlib.resources
import json

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import load_topology, read_topology
from tests.formats.samples import COAST_DEMANDS, SAMPLES, TOPOLOGIES, sample

GBIT = 10**9


def assert_is_coast(topology):
    assert [(node.id, node.pos) for node in topology.nodes.values()] == [
        ("Malmö", (13.0, 55.6)),
        ("NO", (10.75, 59.9)),
        ("Århus", (10.2, 56.15)),
        ("Kiel", (10.1, 54.3)),
    ]
    assert [(link.id, link.capacity_bps) for link in topology.links] == [
        ("Malmö-NO", 10 * GBIT),
        ("Malmö-Århus", 2_500_000_000),
        ("Malmö-Århus~2", GBIT),
        ("NO-Århus", 40 * GBIT),
        ("Århus-Kiel", 155_000_000),
    ]


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_every_format_gives_the_same_network(name):
    topology, warnings, demands = read_topology(SAMPLES / name)
    assert_is_coast(topology)
    assert topology.name == "coast"
    assert "parallel links between 1 pair of nodes separate (Malmö-Århus ×2)" in " ".join(warnings)
    has_demands = name in ("coast-node-link.json", "coast.txt", "coast.xml")
    assert demands == (COAST_DEMANDS if has_demands else {})


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows line ends and blank rows": lambda text: "\r\n" + text.replace("\n", "\r\n\r\n"),
    "one letter in two code points": lambda text: text.replace("ö", "o\u0308", 1),
    "other letter case": lambda text: (
        text.replace("source", "Source")
        .replace("node", "NODE")
        .replace("LINKS", "links")
        .replace("LinkSpeedRaw", "linkspeedraw")
    ),
}


@pytest.mark.parametrize("name", TOPOLOGIES)
@pytest.mark.parametrize("how", SAVED_AS)
def test_however_it_is_saved_and_whatever_its_name(saved, name, how):
    assert_is_coast(load_topology(saved("network", SAVED_AS[how](sample(name)))))


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_a_legacy_code_page_is_named_with_its_line(saved, name):
    text = sample(name)
    line = text[: text.index("ö")].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: .*code page"):
        load_topology(saved(name, text.encode("cp1252")))


@pytest.mark.parametrize("name", TOPOLOGIES)
@settings(max_examples=40)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_but_never_a_crash(tmp_path_factory, name, data):
    text = sample(name)
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.sampled_from(["", "[", "]", "(", '"', "\n", "-", "1e999", "[]", "null"]))
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(text[:start] + patch + text[start + data.draw(st.integers(0, 12)) :], "utf-8")
    try:
        assert all(link.capacity_bps > 0 for link in load_topology(path).links)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")


@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        nx.write_graphml,
        lambda g, path: path.write_text(json.dumps(nx.node_link_data(g))),
    ],
)
def test_what_networkx_writes(tmp_path, write):
    graph = nx.MultiGraph()
    graph.add_node("São Paulo", dpid=77, x=1.5, y=-2.0)
    graph.add_edge("São Paulo", "R&D", capacity=1e10)
    graph.add_edge("R&D", "São Paulo", capacity="40G")
    write(graph, tmp_path / "graph")
    topology = load_topology(tmp_path / "graph")
    assert list(topology.nodes) == ["São Paulo", "R&D"]
    assert (topology.nodes["São Paulo"].dpid, topology.nodes["São Paulo"].pos) == (77, (1.5, -2))
    assert [link.capacity_bps for link in topology.links] == [10 * GBIT, 40 * GBIT]


def test_yed_labels_and_positions(saved):
    node = """<node id="n{0}"><data key="d"><y:ShapeNode><y:Geometry x="{0}" y="5"/>
        <y:NodeLabel>{1}</y:NodeLabel></y:ShapeNode></data></node>"""
    text = f"""<graphml><key id="d" for="node" yfiles.type="nodegraphics"/><graph>
        {node.format(0, "Oslo")}{node.format(1, "Kiel")}<edge source="n0" target="n1"/>
        </graph></graphml>"""
    nodes = load_topology(saved("yed.graphml", text), GBIT).nodes
    assert {name: node.pos for name, node in nodes.items()} == {"Oslo": (0, 5), "Kiel": (1, 5)}


@pytest.mark.parametrize(("group", "at_least"), [("topozoo", 200), ("sndlib", 26)])
def test_every_topohub_graph(group, at_least):
    files = list((importlib.resources.files("topohub") / "data" / group).iterdir())
    assert len(files) >= at_least
    for file in files:
        document = json.loads(file.read_bytes())
        topology, _, demands = read_topology(file, GBIT)
        assert len(topology.nodes) == len(document["nodes"]), file
        name = dict(zip((node["id"] for node in document["nodes"]), topology.nodes, strict=True))
        assert sorted((link.source, link.target) for link in topology.links) == sorted(
            (name[edge["source"]], name[edge["target"]]) for edge in document["edges"]
        )
        total = sum(sum(row.values()) for row in document["graph"]["demands"].values())
        assert sum(demands.values()) == pytest.approx(total), file


def test_sndlib_says_what_it_assumed_and_left_out(saved):
    topology, warnings, _ = read_topology(saved("a", sample("coast.txt").replace("unit =", "x =")))
    assert_is_coast(topology)
    assert warnings[:2] == [
        "The file names no unit; its capacities are read as Mbit/s.",
        "The modules that could be added to 1 link are not counted; "
        "only pre-installed capacity is.",
    ]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("coast.json", '"1G"', '"1 parsec"', "line 12: links.2.capacity: '1 parsec' is not a rate"),
        ("coast.json", '"1G"', "-1", "line 12: links.2.capacity: a rate must be between"),
        ("coast.json", '"capacity": "1G"', '"capacty": 1', "line 12: links.2.capacty: unknown"),
        ("coast.json", '"target": "Kiel"', '"target": "KIEL"', "line 14: .*did you mean 'Kiel'"),
        ("coast.json", '"id": "Kiel"', '"id": "NO"', "line 7: nodes.3.id: .*'NO' is given twice"),
        ("coast.json", '"links"', '"lynx"', "line 9: lynx: unknown field"),
        ("coast.yaml", "id: Kiel", "id: true", "line 7: .*put the name in quotes"),
        ("coast.gml", "target 3", "target 9", "line 48: target: '9' is not a node"),
        ("coast.gml", '"M"\n  ]\n]', '"M"', "line 48: this '\\[' is never closed"),
        ("coast.gml", "  edge [\n    source 2", "] edge [ source 2", "line 53: expected a GML key"),
        ("coast.gml", 'label "coast"', "a [ " * 99, "line 3: values are nested"),
        ("coast.graphml", "</graph>", "", "line 22: not valid XML.*mismatched tag"),
        ("coast.graphml", "</graph>", "<hyperedge/></graph>", "line 21: hyperedges"),
        ("coast.graphml", "<graphml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml', "line 2: XML ent"),
        ("coast.graphml", "graphml", "html", "line 2: expected GraphML or an SNDlib network"),
        ("coast.txt", "155.00", "155,5", "line 21: capacity: '155,5' is not a rate"),
        ("coast.txt", "155.00", "0.00", "the capacity is missing or zero for 1 link .Århus-Kiel."),
        ("coast.txt", "MBITPERSEC", "ERLANG", "line 6: 'ERLANG' is not a unit"),
        ("coast.txt", "( NO Århus )", "( NO )", "line 20: expected NAME \\( SOURCE TARGET"),
        ("coast.xml", "40.0</demandV", "-4</demandV", "line 37: the demand '-4' is not a number"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_name_the_line_and_the_cause(saved, name, old, new, message):
    assert old in sample(name)
    with pytest.raises(InputError, match=f"{name}: {message}"):
        load_topology(saved(name, sample(name).replace(old, new)))
