"""What `discover` makes of cabling that is odd, or that differs from the current file."""

import json
from ipaddress import IPv4Address

import pytest

from provisioner_app.core.graph.topology import Link, Node, Topology
from provisioner_app.discovery.findings import Findings, SeenPort, SeenSwitch
from provisioner_app.discovery.topology_file import TopologyFile
from provisioner_app.formats.topology import load_topology, topology_from_document


def findings(*cables, bridges=("a", "b", "c"), speed_bps=10**9):
    """Switches 1, 2 and 3, with ports eth1 to eth3. A cable is (dpid, port, dpid, port)."""
    ports = {n: SeenPort(n, f"eth{n}", True, speed_bps) for n in (1, 2, 3)}
    seen = Findings(
        {n: SeenSwitch(n, name, ports, "", "unix:/db") for n, name in enumerate(bridges, 1)}
    )
    for cable in cables:
        seen.probes_from.setdefault(cable[:2], set()).add(cable[2:])
        seen.probes_from.setdefault(cable[2:], set()).add(cable[:2])
    return seen


@pytest.fixture
def discover(tmp_path):
    """The `TopologyFile`, and its topology as the controller reads it."""

    def write(seen, current=None):
        written = TopologyFile(seen, current, None)
        (tmp_path / "found.json").write_text(json.dumps(written.document))
        return written, load_topology(tmp_path / "found.json")

    return write


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ([(3, 1, 3, 2)], "c port eth1 loops back"),
        ([(1, 2, 3, 1), (2, 2, 3, 1), (1, 2, 2, 2)], "c port eth1 is on a segment"),
        ([(3, 1, 9, 1)], "c port eth1 hears datapath 0000000000000009"),
    ],
)
def test_what_is_no_link_is_left_out_and_is_no_edge_port(discover, odd, words):
    written, topology = discover(findings((1, 1, 2, 1), *odd))
    assert [link.id for link in topology.links] == ["a-b"]
    assert words in " ".join(written.notes)
    assert topology.nodes["c"].edge_interface != "eth1"


def test_what_cannot_be_learned_is_said(discover):
    seen = findings(
        (1, 1, 2, 1), (1, 2, 2, 2), (1, 3, 3, 1), bridges=("br", "br", "c"), speed_bps=0
    )
    seen.hosts[3, 3] = {IPv4Address("10.0.1.5"), IPv4Address("10.0.1.9")}
    written, topology = discover(seen)

    assert [link.id for link in topology.links] == ["c-dp1", "dp1-dp2", "dp1-dp2~2"]
    assert topology.nodes["dp1"].transit
    assert (topology.nodes["c"].edge_interface, topology.nodes["c"].prefix) == (
        "eth3",
        "10.0.1.0/28",
    )
    for words in (
        "1 Gbit/s is a guess",
        "The prefixes of dp2 are made up",
        "c port eth2 has no link",
    ):
        assert words in " ".join(written.notes)


@pytest.mark.parametrize("cable", [(1, 2, 2, 2), (1, 3, 2, 3), (1, 2, 2, 3)])
def test_a_cable_between_customers_ports_is_no_link(discover, cable):
    first, current = discover(findings((1, 1, 2, 1), bridges=("a", "b")))
    written, _ = discover(findings((1, 1, 2, 1), cable, bridges=("a", "b")), current)
    assert (written.document, written.differences) == (first.document, [])
    assert sum("it is the customer's port" in note for note in written.notes) == 2


def test_a_port_that_is_the_default_only_by_position_may_turn_out_to_be_a_link(discover):
    guessed = Topology([Node("a"), Node("b")], [Link("a", "b", 10**9)])
    _, topology = discover(findings((1, 1, 2, 1), bridges=("a", "b")), guessed)
    assert topology.links[0].source_interface == "eth1"
    _, topology = discover(findings((1, 1, 2, 1), (1, 2, 2, 2), bridges=("a", "b")), guessed)
    assert [link.source_interface for link in topology.links] == ["eth2"]


def test_a_link_keeps_its_id_on_other_ports_and_stays_while_it_is_not_seen(discover):
    first, _ = discover(findings((1, 1, 2, 1), (2, 2, 3, 1)))
    del first.document["nodes"][0]["ports"]
    current = topology_from_document(first.document)
    written, topology = discover(findings((1, 3, 2, 1), bridges=("x", "y")), current)

    assert [link.id for link in topology.links] == ["a-b", "b-c"]
    assert topology.links[0].source_interface == "eth3"
    assert written.differences == [
        "~ link a-b is on other ports",
        "? link b-c was not seen, and is kept",
        "+ port a:eth1",
        "? node c did not connect, and is kept",
    ]


def test_further_ports_are_listed_and_keep_the_names_that_they_are_given(discover, tmp_path):
    seen = findings((1, 1, 2, 1), bridges=("a", "b"))
    seen.hosts = {(1, 2): {IPv4Address("10.0.1.5")}, (1, 3): {IPv4Address("192.0.2.9")}}
    written, _ = discover(seen)
    node = written.document["nodes"][0]
    assert node["ports"] == [
        {"name": "eth3", "port": "eth3", "capacity": "1 Gbit/s", "prefixes": ["192.0.2.9/32"]}
    ]

    del node["edge_port"], node["prefix"]
    node["ports"] = [{"name": "acme", "port": "eth3"}, {"name": "campus", "port": "eth2"}]
    (tmp_path / "edited.json").write_text(json.dumps(written.document))
    again, _ = discover(seen, load_topology(tmp_path / "edited.json"))
    assert (again.document, again.differences) == (written.document, [])
