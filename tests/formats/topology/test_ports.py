"""Ports by interface name, and nodes with no hosts."""

import json

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.core.ledger.network import Network
from provisioner_app.formats.request import ConnectionRequest, Tariff
from provisioner_app.formats.topology import load_topology
from provisioner_app.formats.topology.ports import port_entry


@pytest.fixture
def line(tmp_path):
    def load(a=(), b=(), first=()):
        nodes = [{"id": "A", **dict(a)}, {"id": "B", **dict(b)}, "C"]
        links = [{"source": "A", "target": "B", **dict(first)}, {"source": "B", "target": "C"}]
        document = {"nodes": nodes, "links": [each | {"capacity": "1G"} for each in links]}
        (tmp_path / "line.json").write_text(json.dumps(document))
        return load_topology(tmp_path / "line.json")

    return load


def test_names_and_numbers_mix_and_a_number_in_quotes_is_a_number(line):
    topology = line(a={"edge_port": "eth0.7"}, first={"source_port": "1", "target_port": "ens1f0"})
    link = topology.links[0]
    assert (link.source_port, link.source_interface) == (1, None)
    assert topology.interfaces("A") == {2: "eth0.7"}
    assert topology.interfaces("B") == {link.target_port: "ens1f0"}


@pytest.mark.parametrize("port", ["-1", "1.5", "1,000", "eth 0", "a/b", "e" * 65, "e\x1b", True, 0])
def test_what_is_neither_is_refused(line, port):
    with pytest.raises(InputError, match="edge_port"):
        line(a={"edge_port": port})


def test_one_interface_is_one_port(line):
    with pytest.raises(InputError, match=r"'A'.*eth1"):
        line(a={"edge_port": "eth1"}, first={"source_port": "eth1"})


def test_a_connection_may_cross_a_transit_node_but_not_end_there(line):
    tariff = Tariff(Network(line(b={"transit": True})).routes)
    assert tariff.resolve(ConnectionRequest(source="A", destination="C", bandwidth="1M"))
    with pytest.raises(InputError, match="'B' is a transit node"):
        tariff.resolve(ConnectionRequest(source="A", destination="B", bandwidth="1M"))


def test_named_ports_leave_the_default_wiring_as_it_was(line):
    plain = line()
    ports = [{"name": "x", "prefixes": "192.0.2.0/30, 2001:DB8:0::/48"}, {"name": 7, "port": "e1"}]
    topology = line(b={"ports": ports})
    assert topology.links == plain.links
    assert [(each.id, each.number, each.prefixes) for each in topology.named_ports] == [
        ("B:x", 4, ("192.0.2.0/30", "2001:db8::/48")),
        ("B:7", 5, ("0.0.0.0/0", "::/0")),
    ]
    assert topology.interfaces("B") == {5: "e1"}


@pytest.mark.parametrize(
    ("ports", "words"),
    [
        ([{"name": "x"}, {"name": "x"}], "'A:x' is given 2 times"),
        ([{"name": "x", "port": 5}, {"name": "y", "port": 5}], "port 5 is given 2 times"),
        ([{"name": "x", "prefixes": []}], "at least 1"),
        ([{"name": "x", "prefixes": None}], "ports.0.prefixes"),
        ([{"name": "x", "prefixes": ["192.0.2.1/30"]}], "has host bits set"),
        ([{"name": "x", "prefixes": ["10.0.0.0/8", "10.1.0.0/16"]}], "overlap"),
        ([{"name": "x", "prefixes": [f"10.{n}.0.0/16" for n in range(17)]}], "at most 16"),
        ([{"name": "x", "prefix": "10.0.0.0/8"}], "ports.0.prefix: unknown field"),
        ([{"name": "x", "tpid": "0x9100"}], "ports.0.tpid: .* neither 0x8100"),
        ([{"port": 5}], "ports.0.name: this field is required"),
    ],
)
def test_a_named_port_that_is_wrong_is_refused_with_its_place(line, ports, words):
    with pytest.raises(InputError, match=words):
        line(a={"ports": ports})


@pytest.mark.parametrize("written", ["0x88a8", "0X88A8", "88a8", "802.1ad", 34984])
def test_a_ports_tpid_is_read_however_it_is_written_and_is_written_back(line, written):
    (port,) = line(a={"ports": [{"name": "x", "tpid": written}]}).named_ports
    assert (port.tpid, port_entry(port, 5)["tpid"]) == (0x88A8, "0x88a8")
