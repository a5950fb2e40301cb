"""Links' delays, lengths and risk groups."""

import json

import networkx as nx
import pytest
import topohub

from provisioner_app.core.errors import InputError
from provisioner_app.discovery.findings import Findings
from provisioner_app.discovery.topology_file import TopologyFile
from provisioner_app.formats.topology import (
    load_topology,
    read_graph,
    read_topology,
    topology_from_document,
)
from provisioner_app.formats.topology.link_data import link_data_entry
from tests.formats.samples import SAMPLES, sample

GBIT = 10**9
WRITERS = [
    nx.write_gml,
    nx.write_graphml,
    nx.write_edgelist,
    lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
]


def delays(topology):
    return [link.delay_ms for link in topology.links]


def own(**fields):
    link = {"source": "A", "target": "B", "capacity": "1G", **fields}
    return topology_from_document({"nodes": ["A", {"id": "B", "dpid": 9}], "links": [link]})


@pytest.mark.parametrize(
    "content",
    [
        "from,to,delay_ms\nA,B,4\nB,C,2.5",
        "from;to;Latency (µs)\nA;B;4 000\nB;C;2500",
        "from;to;One-way delay [s]\nA;B;0,004\nB;C;0,0025",
        "from,to,delay\nA,B,4 ms\nB,C,2500us",
        "from,to,delay,delay unit\nA,B,4,ms\nB,C,2500,us",
        "from,to,km\nA,B,800\nB,C,500",
        "from,to,lengthKm,delayMs\nA,B,1,4\nB,C,500,",
        "from,to,Fibre length\n,,m\nA,B,800000\nB,C,500000",
        "from,to,distance,capacity\n,,(km),Gbps\nA,B,800,1\nB,C,500,1",
        "Delays in microseconds\nfrom,to,delay\nA,B,4000\nB,C,2500",
        "from,to,length_km,delay_ms\n,,km,ms\nA,B,1,4\nB,C,500,",
        "A B 4ms\nB C 2.5ms",
        "A B 800km 1G\nB C 500km 1G",
        "# lengths in km\nA B 800\nB C 500",
        "Distance (km),A,B,C\nA,0,800,0\nB,800,0,500\nC,0,500,0",
        "NODES 3\nlabel x y\nA 0 0\nB 9 9\nC 1 1\nEDGES 2\nlabel src dest weight bw delay\n"
        "a 0 1 1 1000 4000\nb 1 2 1 1000 2500",
    ],
    ids=lambda content: repr(content[:30]),
)
def test_a_table_states_the_unit_anywhere(saved, content):
    topology, warnings, _ = read_topology(saved("a", content), GBIT)
    assert delays(topology) == [4, 2.5]
    assert "put the unit in the name" not in " ".join(warnings)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("attributes", "delay_ms", "is_guess"),
    [
        ({"delay_ms": 3.0, "length_km": 100}, 3, False),
        ({"delay": "1500us"}, 1.5, False),
        ({"length_miles": 1000}, 8.04672, False),
        ({"delay": 0}, 0, True),
        ({"latency": 7}, 7, True),
        ({"dist": 100.5}, 0.5025, True),
        ({"weight": 100}, None, False),
    ],
)
def test_what_networkx_writes(tmp_path, write, attributes, delay_ms, is_guess):
    write(nx.Graph([("A", "B", attributes)]), tmp_path / "a")
    topology, warnings, _ = read_topology(tmp_path / "a", GBIT)
    assert delays(topology) == [delay_ms]
    assert ("put the unit in the name" in " ".join(warnings)) == is_guess


@pytest.mark.parametrize("write", [WRITERS[0], WRITERS[1], WRITERS[3]])
def test_a_graph_states_the_unit_once(tmp_path, write):
    write(nx.Graph([("A", "B", {"delay": 0.002})], delay_unit="s"), tmp_path / "a")
    assert delays(load_topology(tmp_path / "a", GBIT)) == [2]


@pytest.mark.parametrize("junk", ["slow", -1, 1e99, float("inf"), True, [1], {}, "5 parsecs"])
@pytest.mark.parametrize("field", ["delay_ms", "length_km"])
def test_junk_is_an_error_only_in_our_own_format(field, junk):
    with pytest.raises(InputError, match=f"links.0.{field}: .* is not a number from 0"):
        own(**{field: junk})
    topology, warnings, _ = read_graph(nx.Graph([("A", "B", {field: junk})]), GBIT)
    assert delays(topology) == [None]
    assert warnings[0].startswith(f"Left out what could not be read ({field}: ")


@pytest.mark.parametrize("heading", ["Delay (ticks)", "delay_ms [s]"])
def test_a_doubtful_unit_is_named(saved, heading):
    topology, warnings, _ = read_topology(saved("a", f"from,to,{heading}\nA,B,4"), GBIT)
    assert (delays(topology), "is not a unit such as ms" in warnings[0]) == ([None], True)


def test_a_number_that_could_be_thousands_is_left_out(saved):
    topology, warnings, _ = read_topology(saved("a", 'from,to,km\nA,B,"1,500"\nB,C,20'), GBIT)
    assert delays(topology) == [None, 0.1]
    assert "thousands separator" in warnings[0]
    assert "no delay or length for 1 link (A-B)" in warnings[1]


@pytest.mark.parametrize(
    ("one", "other", "length_km"),
    [
        ({"Longitude": 179.5, "Latitude": 0}, {"lon": -179.5, "lat": 0}, 111.195),
        ({"x": 10, "y": 1}, {"x": 10, "y": 2}, None),
        ({"pos": (10, 1)}, {"pos": (10, 2)}, None),
        ({"lon": 10, "lat": 1}, {"lon": 10, "lat": 200}, None),
        ({"lon": 10, "lat": 1}, {"lon": 0, "lat": 0}, None),
        ({"lon": 10, "lat": 1}, {}, None),
    ],
)
def test_only_places_on_the_earth_give_a_length(one, other, length_km):
    graph = nx.Graph([("A", "B")])
    graph.add_nodes_from([("A", one), ("B", other)])
    topology, warnings, _ = read_graph(graph, GBIT)
    assert topology.links[0].length_km == length_km
    assert ("great-circle" in " ".join(warnings)) == bool(length_km)


def test_sndlib_says_whether_its_coordinates_are_geographical(saved):
    assert load_topology(SAMPLES / "coast.xml").links[-1].length_km == pytest.approx(206, abs=1)
    pixels = saved("a", sample("coast.xml").replace("geographical", "pixel"))
    for path in (pixels, SAMPLES / "coast.txt", SAMPLES / "coast.json"):
        assert set(delays(load_topology(path))) == {None}


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # topohub leaves its file open.
@pytest.mark.parametrize(
    ("key", "is_real"),
    [
        ("sndlib/polska", True),
        ("gabriel/25/0", True),
        ("sndlib/atlanta", False),
        ("sndlib/india35", False),
    ],
)
def test_topohubs_distances_count_unless_they_come_from_a_drawing(key, is_real):
    document = topohub.get(key)
    lengths = {link.length_km for link in topology_from_document(document, GBIT).links}
    assert lengths == ({edge["dist"] for edge in document["edges"]} if is_real else {None})


def test_two_directions_give_the_worse_of_both():
    there = {"delay_ms": 1, "risk_groups": ["duct"]}
    back = {"length_km": 400, "risk_groups": ["bridge"]}
    topology, warnings, _ = read_graph(nx.DiGraph([("A", "B", there), ("B", "A", back)]), GBIT)
    (link,) = topology.links
    assert (link.delay_ms, link.length_km, link.risk_groups) == (2, 400, ("duct", "bridge"))
    assert "Took the longer delay for 1 link (A-B) whose directions differ." in warnings


@pytest.mark.parametrize(
    ("cell", "groups"),
    [
        ("duct", ("duct",)),
        ("duct 7", ("duct 7",)),
        ("duct 7, bridge|duct 7", ("duct 7", "bridge")),
        ("12 14", ("12", "14")),
        ("['duct', 'bridge']", ("duct", "bridge")),
        ("[]", ()),
        ("-", ()),
    ],
)
def test_risk_groups_in_a_cell(saved, cell, groups):
    topology = load_topology(saved("a", f"from;to;SRLG\nA;B;{cell}"), GBIT)
    assert topology.links[0].risk_groups == groups


def test_risk_groups_in_gml_and_a_group_with_one_link(tmp_path):
    lists = {"B": ["duct"], "C": ["duct", "brigde"], "D": []}
    nx.write_gml(nx.Graph(("A", n, {"risk_groups": x}) for n, x in lists.items()), tmp_path / "a")
    topology, warnings, _ = read_topology(tmp_path / "a", GBIT)
    assert [list(link.risk_groups) for link in topology.links] == list(lists.values())
    assert "1 risk group with only one link ('brigde')" in " ".join(warnings)


@pytest.mark.parametrize("junk", [[""], [["a"]], [None], {"a": 1}, True, ["a\nb"]])
def test_a_risk_group_is_a_name(junk):
    with pytest.raises(InputError, match=r"links.0.risk_groups: .* is not a name"):
        own(risk_groups=junk)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"delay_ms": 0},
        {"length_km": 80},
        {"delay_ms": 2, "length_km": 80, "risk_groups": ["a"]},
    ],
)
def test_a_link_is_written_as_it_was_stated(fields):
    assert link_data_entry(own(**fields).links[0]) == fields


def test_usnet_has_every_length():
    topology, warnings, _ = read_topology("usnet")
    assert (topology.without_delay, warnings) == (frozenset(), [])
    assert (min(delays(topology)), max(delays(topology))) == (1.25, 14)


def test_discover_keeps_them_for_a_link_that_it_does_not_see():
    current = own(delay_ms=2, length_km=80, risk_groups=["duct"])
    (link,) = topology_from_document(TopologyFile(Findings({}), current, None).document).links
    assert (link.delay_ms, link.length_km, link.risk_groups) == (2, 80, ("duct",))
