"""The default wiring, and topologies that cannot be."""

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Link, Node, Topology
from tests.support.networks import topology_of

A, B = Node("A"), Node("B")


def test_default_ports_step_around_those_given():
    topology = Topology([A, B], [Link("A", "B", 1), Link("B", "A", 1, target_port=1)])
    assert topology.nodes["A"].edge_port == 2
    assert [link.port_at("A") for link in topology.links] == [3, 1]
    assert [link.port_at("B") for link in topology.links] == [2, 3]


def test_the_nth_node_gets_the_nth_datapath_id_and_prefix():
    nodes = Topology([Node(str(number)) for number in range(1, 258)], []).nodes
    assert (nodes["255"].dpid, nodes["255"].prefix) == (255, "10.0.255.0/24")
    assert (nodes["257"].dpid, nodes["257"].prefix) == (257, "10.1.1.0/24")


def test_parallel_links_stay_apart_and_are_found_from_either_end():
    topology = topology_of("AB BC AB")
    assert [link.id for link in topology.links] == ["A-B", "B-C", "A-B~2"]
    assert topology.links_between("B", "A") == [0, 2]
    assert [topology.link(name).index for name in ("B-A", "B-A~2")] == [0, 2]
    assert topology.link("A-C") is None


def test_dashes_in_node_names_do_not_make_two_links_one():
    nodes = [Node(name) for name in ("a", "a-b", "b-c", "c")]
    topology = Topology(nodes, [Link("a-b", "c", 1), Link("a", "b-c", 1)])
    assert len({link.id for link in topology.links}) == 2


def test_another_capacity_keeps_the_wiring():
    (link,) = (
        Topology([A, B], [Link("A", "B", 1, source_port=7)]).with_capacities(lambda _: 5).links
    )
    assert (link.capacity_bps, link.source_port, link.id) == (5, 7, "A-B")


@pytest.mark.parametrize(
    ("nodes", "links", "message"),
    [
        ([A, A], [], "node 'A' is given 2 times"),
        ([A], [Link("A", "B", 1)], "ends at 'B', which is not a node"),
        ([A], [Link("A", "A", 1)], "joins a node to itself"),
        ([A, B], [Link("A", "B", 0)], "needs a capacity above zero"),
        ([Node("A", dpid=7), Node("B", dpid=7)], [], "dpid 7 is given 2 times"),
        ([Node("A", edge_port=4), B], [Link("A", "B", 1, 4)], "port 4 is given 2 times"),
        ([Node("A", prefix="10.0.0.0/16"), B], [], "overlap"),
        ([Node("A", prefix="10.0.0.1/24")], [], "bad IPv4 prefix"),
    ],
)
def test_a_topology_that_cannot_be_wired_is_refused(nodes, links, message):
    with pytest.raises(InputError, match=message):
        Topology(nodes, links)
