"""An edit of the topology renumbers nothing that stays."""

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.carry_over import carried_over
from provisioner_app.core.graph.edit import TopologyEdit
from provisioner_app.formats.topology import topology_from_document
from provisioner_app.switches.rules.meter_ids import MeterIds


def read(nodes, *links):
    """A link is as "AB", or ("AB", its other fields)."""
    pairs = (each if isinstance(each, tuple) else (each, {}) for each in links)
    entries = [{"source": a, "target": b, "capacity": "10G"} | more for (a, b), more in pairs]
    return topology_from_document({"nodes": list(nodes), "links": entries})


def edit(old, new, uses=None, known=None):
    return TopologyEdit(old, carried_over(old, new, uses or {}, known or {}), known)


def kept_ids(done):
    return {done.old.ledger_links[index].id for index in done.links}


def test_a_new_first_line_renumbers_no_switch_prefix_or_port():
    old = read("ABC", "AB", "BC")
    done = edit(old, read("DCBA", "DB", "CB", "AB"))
    assert {key: done.new.nodes[key].dpid for key in "ABCD"} == {"A": 1, "B": 2, "C": 3, "D": 4}
    assert [done.new.nodes[key].prefix for key in "AD"] == ["10.0.1.0/24", "10.0.4.0/24"]
    assert {x.id: x.port_at("B") for x in done.new.links} == {"A-B": 2, "B-C": 3, "D-B": 4}
    assert (done.links, done.lost_ports) == ({0: 2, 1: 1}, set())


def test_a_new_link_takes_no_customers_port_and_moves_no_meter():
    nodes = [{"id": "A", "edge_port": 1, "ports": [{"name": "acme"}]}, "B", "C"]
    old = read(nodes, "AB", "BC")
    by_position = read(nodes, "AC", "AB", "BC")
    assert by_position.ports["A:acme"].number != old.ports["A:acme"].number
    new = edit(old, by_position).new
    assert (new.ports["A:acme"].number, new.link("A-C").port_at("A")) == (3, 4)

    def meters(topology):
        ids, port = MeterIds(topology, "A"), topology.ports["A:acme"].link
        return ids.of(topology.link("A-B").index, 7), ids.of(port, 7), ids.of(port, 7, inward=True)

    assert meters(new) == meters(old) != meters(by_position)


@pytest.mark.parametrize(
    ("before", "after", "uses", "kept"),
    [
        ([{}, {}], [{}], {"A-B": -1}, ["A-B~2"]),
        ([{}, {}], [{}], {"A-B~2": 3}, ["A-B~2"]),
        ([{}, {}], [{}], {}, ["A-B"]),
        ([{}, {"capacity": "40G"}], [{"capacity": "40G"}], {"A-B": 5}, ["A-B~2"]),
        ([{}, {"capacity": "40G"}], [{"capacity": "40G"}, {}], {}, ["A-B~2", "A-B"]),
        (
            [{}, {"capacity": "20G"}],
            [{"capacity": "20G"}, {"capacity": "30G"}],
            {},
            ["A-B", "A-B~2"],
        ),
        ([{"source_port": 5}, {"source_port": 6}], [{"source_port": 6}], {"A-B": 5}, ["A-B~2"]),
        ([{"source_port": 5}], [{"source_port": 6}, {"source_port": 5}], {}, ["A-B~2", "A-B"]),
    ],
)
def test_parallel_links_keep_their_ids_and_ports(before, after, uses, kept):
    old = read("AB", *(("AB", each) for each in before))
    done = edit(old, read("AB", *(("AB", each) for each in after)), uses)
    assert [link.id for link in done.new.links] == kept
    assert kept_ids(done) == {*kept} & {link.id for link in old.links}


@pytest.mark.parametrize(
    ("node", "link", "lost"),
    [
        ({}, {"source_port": 9}, {"A-B"}),
        ({"dpid": 77}, {}, {"A", "A:acme", "A-B"}),
        ({"transit": True, "edge_port": None}, {}, {"A"}),
        ({"edge_port": 8}, {}, {"A"}),
        ({"ports": [{"name": "acme", "port": "eth4"}]}, {}, {"A:acme"}),
        ({"ports": [{"name": "other", "port": "eth3"}]}, {}, {"A:acme"}),
        ({"ports": [{"name": "acme", "port": 3}]}, {}, set()),
        ({"edge_port": "eth1", "prefix": "192.0.2.0/24"}, {"source_port": "eth2"}, set()),
    ],
)
def test_what_is_wired_otherwise_is_not_kept(node, link, lost):
    a = {"id": "A", "edge_port": 1, "ports": [{"name": "acme", "port": "eth3"}]}
    known = {1: {f"eth{number}": number for number in range(1, 5)}}
    old = read([a, "B"], ("AB", {"source_port": 2}))
    done = edit(old, read([a | node, "B"], ("AB", {"source_port": 2} | link)), known=known)
    assert done.lost_ports | ({"A-B"} - kept_ids(done)) == lost


@pytest.mark.parametrize(("port", "lost"), [({}, set()), ({"port": 1}, {"A"})])
def test_a_first_named_port_leaves_the_default_port_unless_it_takes_its_place(port, lost):
    done = edit(read("AB", "AB"), read([{"id": "A", "ports": [{"name": "x"} | port]}, "B"], "AB"))
    assert (done.lost_ports, done.new.nodes["A"].ports_only) == (lost, bool(lost))


def test_a_port_cannot_be_used_once_by_name_and_once_by_number():
    old = read([{"id": "A", "edge_port": 1}, "B"], ("AB", {"source_port": 2}))
    a = {"id": "A", "edge_port": 1, "ports": [{"name": "acme", "port": "eth2"}]}
    with pytest.raises(InputError, match="port 2 is eth2, which is in use too"):
        edit(old, read([a, "B"], ("AB", {"source_port": 2})), known={1: {"eth2": 2}})
