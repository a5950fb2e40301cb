"""networkx graphs in memory."""

import json

import networkx as nx
import numpy as np
import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import read_graph, read_topology

GBIT = 10**9


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_a_graph_is_read_as_its_file_would_be(saved, kind):
    graph = kind(name="ring", capacity_unit="Gbps", demands={2: {0: 5}})
    graph.add_nodes_from(
        (n, {"label": name, "pos": (n, 1)}) for n, name in zip((2, 0, 1), "ABC", strict=True)
    )
    graph.add_edges_from([(0, 1), (1, 0), (1, 2), (2, 2)], capacity=10, delay=3)
    graph.add_edge(0, 2)
    from_file = read_topology(saved("a", json.dumps(nx.node_link_data(graph))), GBIT)
    topology, warnings, demands = read_graph(graph, GBIT)
    assert (topology.nodes, topology.links) == (from_file.topology.nodes, from_file.topology.links)
    assert (topology.name, warnings, demands) == ("ring", from_file.warnings, {("A", "B"): 5})


def test_labels_of_any_type_and_numpy_numbers():
    labels = [
        np.int64(7),
        (0, (np.int32(1), "a")),
        2.5,
        np.str_("x"),
        frozenset("ba"),
        np.float64(3),
    ]
    graph = nx.Graph()
    for label in labels:
        graph.add_node(label, pos=np.array([1, 2]), itself=graph)
    graph.nodes[7]["dpid"] = np.uint64(99)
    nx.add_path(graph, labels, capacity=np.int64(GBIT), delay_ms=np.float32(0.5), srlg=np.arange(2))
    topology = read_graph(graph).topology
    assert list(topology.nodes) == ["7", "0_1_a", "2.5", "x", "a_b", "3"]
    assert (topology.nodes["7"].dpid, topology.nodes["7"].pos) == (99, (1, 2))
    assert {(x.capacity_bps, x.delay_ms, x.risk_groups) for x in topology.links} == {
        (GBIT, 0.5, ("0", "1"))
    }
    assert isinstance(graph.nodes[7]["pos"], np.ndarray)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph([(1, "1")]), "the nodes 1 and '1' have the same name"),
        (nx.Graph([(1, 2, {"capacity": "fast"})]), r"edges\[1, 2\].capacity: 'fast' is not a rate"),
        (nx.Graph([(1, 2, {"capacity": np.nan})]), "the capacity is missing"),
        (nx.empty_graph(2), "no links"),
        (nx.Graph(), "1 to 65,535 nodes"),
    ],
)
def test_faults_name_the_cause(graph, message):
    with pytest.raises(InputError, match=message):
        read_graph(graph)
