"""What is done about the oddities of real files, and that a warning says so."""

import json

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Link, Node
from provisioner_app.formats.topology import read_topology, topology_from_document

GBIT = 10**9


@pytest.fixture
def read(saved):
    """Reads links such as "AB:10G" and gives them back in that form, with the warnings."""

    def read_links(links, capacity_bps=None, **flags):
        document = {
            "nodes": sorted({node for link in links.split() for node in link[:2]}),
            "links": [
                {"source": link[0], "target": link[1], "capacity": link[3:] or None}
                for link in links.split()
            ],
        }
        found = read_topology(saved("a.json", json.dumps(document | flags)), capacity_bps)
        kept = (f"{e.source}{e.target}:{e.capacity_bps / GBIT:g}G" for e in found.topology.links)
        return " ".join(kept), " ".join(found.warnings)

    return read_links


def test_a_clean_file_has_no_warnings(read):
    assert read("AB:1G BC:2G") == ("AB:1G BC:2G", "")
    assert read_topology("usnet").warnings == []


@pytest.mark.parametrize(
    ("links", "flags", "kept", "warning"),
    [
        ("AB:1G AA:1G", {}, "AB:1G", "Dropped 1 self-loop (A-A)"),
        ("AB:1G AA", {}, "AB:1G", "Dropped 1 self-loop (A-A)"),
        ("AB:1G AB:1G", {}, "AB:1G AB:1G", "separate (A-B ×2)"),
        ("AB:1G CD:1G BE:1G", {}, "AB:1G CD:1G BE:1G", "2 separate parts"),
        ("AB:1G BA:1G BC:1G", {}, "AB:1G BC:1G", "Merged 1 link (A-B) listed both ways"),
        ("AB:1G BA:2G BC:1G", {}, "AB:1G BA:2G BC:1G", "separate (A-B ×2)"),
        ("AB:3G BA:2G BC:1G CB:1G", {}, "AB:2G BC:1G", "lower stated capacity for 1 link (A-B)"),
        ("AB:1G AB:9G BA:9G BA:1G", {}, "AB:1G AB:9G", "Merged 2 links (A-B)"),
        ("AB:1G BA:1G", {"multigraph": True}, "AB:1G BA:1G", "separate (A-B ×2)"),
        ("AB BA:2G BC:1G", {"directed": True}, "AB:2G BC:1G", "Made 1 one-way link (B-C) two-way"),
        ("AB:100", {}, "AB:1e-07G", "1 link (A-B) below 1 Mbit/s"),
    ],
)
def test_links(read, links, flags, kept, warning):
    found, warnings = read(links, **flags)
    assert found == kept
    assert warning in warnings


@pytest.mark.parametrize("none", ["", "0", "0.0", "0Gbps", "NaN"])
def test_a_missing_capacity_is_never_invented(read, none):
    with pytest.raises(InputError, match=r"missing or zero for 1 link \(B-C\).*--capacity"):
        read(f"AB:1G BC:{none}")
    links, warnings = read(f"AB:1G BC:{none}", 5 * GBIT)
    assert links == "AB:1G BC:5G"
    assert "Gave 5 Gbit/s to 1 link (B-C)" in warnings


def test_a_capacity_that_is_not_needed_changes_nothing(read):
    assert read("AB:1G", 5 * GBIT) == ("AB:1G", "Did not use 5 Gbit/s: every link has a capacity.")


def test_repeated_and_missing_labels_and_coordinates(saved):
    text = """graph [
        node [ id 0 label "None" Longitude 1 Latitude 2 ] node [ id 1 label "None" ]
        node [ id 2 label "None_1" x 3 y 4 ] node [ id 3 Longitude 5 ]
        edge [ source 0 target 1 ] edge [ source 1 target 2 ] edge [ source 2 target 3 ] ]"""
    topology, warnings, _ = read_topology(saved("a.gml", text), GBIT)
    assert list(topology.nodes) == ["None_0", "None_1_1", "None_1", "3"]
    assert warnings[:3] == [
        "Named 1 node without a label by id: 3.",
        "Added the id to the names of 2 nodes whose labels repeat: None_0, None_1_1.",
        "Kept 2 nodes without coordinates: None_1_1, 3.",
    ]


def test_ids_that_are_names_win_over_labels():
    nodes = [{"id": "AMS", "name": "Amsterdam"}, {"id": "FRA", "name": "Frankfurt"}]
    document = {"nodes": nodes, "edges": [{"source": "AMS", "target": "FRA"}]}
    assert list(topology_from_document(document, GBIT).nodes) == ["AMS", "FRA"]


def wired(node=(), link=()):
    links = [{"source": "A", "target": 2, "capacity": "1G", **dict(link)}]
    return topology_from_document({"nodes": [{"id": "A", **dict(node)}, 2], "links": links})


@pytest.mark.parametrize("dpid", [171, "0xAB", "00000000000000ab", "00:00:00:00:00:00:00:ab"])
def test_wiring(dpid):
    given = {"edge_port": 9, "prefix": "192.0.2.0/25", "ovsdb": "ssl:[::1]:6640", "pos": (1, 2)}
    topology = wired({"dpid": dpid, **given}, {"source_port": 4, "target_port": 1})
    assert topology.nodes == {"A": Node("A", 171, **given), "2": Node("2", 2, 2, "10.0.2.0/24")}
    assert topology.links == (Link("A", "2", GBIT, 4, 1, "A-2", 0, rank=0),)


def test_ports_tell_a_second_cable_from_a_second_direction():
    def link(source, target, *ports):
        return {
            "source": source,
            "target": target,
            "source_port": ports[0],
            "target_port": ports[1],
        }

    links = [link("A", "B", 5, 6), link("B", "A", 7, 8), link("B", "A", 6, 5)]
    topology = topology_from_document({"nodes": ["A", "B"], "links": links}, GBIT)
    assert [each.port_at("A") for each in topology.links] == [5, 8]


@pytest.mark.parametrize(
    ("node", "link", "message"),
    [
        ({"dpid": 0}, {}, "nodes.0.dpid"),
        ({"dpid": 2**64}, {}, "nodes.0.dpid"),
        ({"dpid": "10"}, {}, "nodes.0.dpid: '10' is not"),
        ({"dpid": 2}, {}, "dpid 2 is given 2 times"),
        ({"edge_port": True}, {}, "nodes.0.edge_port"),
        ({"edge_port": 3}, {"source_port": 3}, "port 3 is given 2 times"),
        ({"prefix": "10.0.0.1/24"}, {}, "nodes.0.prefix: .*host bits"),
        ({"prefix": "10.0.0.0/8"}, {}, "overlap"),
        ({"ovsdb": "localhost:6640"}, {}, "nodes.0.ovsdb: .* is not unix:PATH"),
        ({"ovsdb": "tcp:localhost:70000"}, {}, "nodes.0.ovsdb"),
        ({"pos": [1]}, {}, "nodes.0.pos"),
        ({"id": "A\x1b[2J"}, {}, "nodes.0.id: control characters"),
        ({"dpdi": 1}, {}, "nodes.0.dpdi: unknown field"),
        ({}, {"target_port": 0}, "links.0.target_port"),
        ({}, {"target": None}, "links.0.target: this field is required"),
        ({}, {"target": "A"}, "no links"),
    ],
)
def test_bad_wiring(node, link, message):
    with pytest.raises(InputError, match=message):
        wired(node, link)
