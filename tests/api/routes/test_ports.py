"""Ports over REST, from the command line, and in token files."""

import json

import pytest

from provisioner_app.api.auth.token_file import digest_of, read_grants
from provisioner_app.cli.main import main
from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import load_topology
from tests.api.rest import Rest
from tests.control.admission.test_ports import FILE
from tests.support.controller import RunningController

NOC, ACME = "n" * 16, "a" * 16
TOKENS = f"""
tokens:
  - {{name: noc, role: operator, token: {NOC}}}
  - name: acme
    role: tenant
    token: {ACME}
    ports: [{{port: acme, vlans: 100-199}}]
"""
ENDS = {"source": "Oslo", "destination": "Bergen", "source_port": "acme"}
ENDS["destination_port"] = "acme"


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ports")
    (folder / "tokens.yaml").write_text(TOKENS)
    with RunningController(folder, topology=FILE, tokens=folder / "tokens.yaml") as running:
        yield running


@pytest.fixture
def noc(controller):
    yield (rest := Rest(controller, NOC))
    rest.clear()


def test_a_tenant_sees_and_uses_only_its_own_ports(controller, noc):
    acme = Rest(controller, ACME)
    noc.request(**ENDS, source_vlan=100, destination_vlan=100, bandwidth="3G")
    own = acme.request(**ENDS, source_vlan="auto", destination_vlan=150)
    assert (own["source_vlan"], own["path"]) == (150, ["Oslo", "Voss", "Bergen"])
    assert acme.request(409, **ENDS, source_vlan=7, destination_vlan=7)["reason"] == "quota"
    assert acme.request(422, **ENDS, source_vlan="any")["field"] == "source_vlan"

    def loads(who):
        return {each["id"]: each["allocated_bps"] / 1e9 for each in who.get("/v1/ports")["ports"]}

    assert loads(noc) == {"Oslo:acme": 4, "Oslo:campus": 0, "Bergen:acme": 4, "Bergen:v6": 0}
    assert loads(acme) == {"Oslo:acme": 1, "Bergen:acme": 1}
    assert "campus" not in json.dumps(acme.get("/v1/topology"))
    assert len(noc.connections(port="Oslo:acme")) == 2
    assert noc.connections(port="Oslo:campus") == []
    metrics = noc.send("GET", "/metrics").text
    assert 'provisioner_port_allocated_bytes_per_second{port="Oslo:acme"} 5e+08' in metrics


def test_the_command_asks_for_a_circuit_and_shows_the_ports(controller, noc, capsys):
    def run(line):
        assert main([*line.split(), "--url", controller.url, "--token", NOC]) == 0
        return " ".join(capsys.readouterr().out.split())

    ends = "--source-port acme --source-vlan auto --destination-port campus --destination-vlan all"
    circuit = "VLAN 2 at Oslo:acme to all frames at Oslo:campus"
    assert circuit in run(f"request Oslo Oslo 5G --name local {ends}")
    assert circuit in run("show local")
    assert "Oslo:acme-Oslo:campus" in run("list --port Oslo:campus")
    assert "Oslo:acme up #####..... 50% 5 Gbit/s 10 Gbit/s" in run("ports")


def grants(tmp_path, ports):
    (tmp_path / "tokens.yaml").write_text(TOKENS.replace("[{port: acme, vlans: 100-199}]", ports))
    found = read_grants(tmp_path / "tokens.yaml", load_topology(FILE), {})[
        digest_of(ACME)
    ].caller.ports
    return {each.id: each.vlans for each in found}


@pytest.mark.parametrize(
    ("ports", "expected"),
    [
        ("[Oslo:acme, Voss]", {"Oslo:acme": None, "Voss": None}),
        ("[acme]", {"Oslo:acme": None, "Bergen:acme": None}),
        ("[{node: Oslo, port: acme, vlans: [7, 10 - 20]}]", {"Oslo:acme": ["7", "10-20"]}),
        (
            '[{node: Voss, vlans: "7, Untagged"}, {node: Voss, vlans: 9}]',
            {"Voss": ["7", "untagged", "9"]},
        ),
    ],
)
def test_a_token_names_its_ports_in_any_of_these_ways(tmp_path, ports, expected):
    assert grants(tmp_path, ports) == expected


@pytest.mark.parametrize(
    ("ports", "words"),
    [
        ("[]", "at least 1"),
        ("", "it is empty"),
        ("[Voss:acme]", "ports.0: the topology has no port 'Voss:acme'"),
        ("[{port: acme, vlans: }]", "it is empty"),
        ("[{port: acme, vlans: 200-100}]", "is not an id or a range"),
        ("[{port: acme, vlan: 7}]", "unknown field"),
        ("[{vlans: 7}]", "give a port"),
    ],
)
def test_ports_that_could_be_read_as_no_limit_are_refused(tmp_path, ports, words):
    with pytest.raises(InputError, match=words):
        grants(tmp_path, ports)
