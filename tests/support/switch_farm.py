"""Hundreds of Open vSwitch bridges, with their flows and Queue rows but no hosts.

The lab has one ovs-vswitchd for all its switches, which walks every queue at every change. Here
they are shared out among many, each with its own database. Their ports are Open vSwitch's dummy
ones, joined by sockets: Linux walks all the HTB classes on the machine to add one, so it cannot
hold those of a whole large network. These ports shape nothing, and have no counters per queue.
"""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import networkx as nx

from mininet_topos.daemon import Daemon
from provisioner_app.classifier.commands import run, succeeds
from provisioner_app.core.graph.topology import Node, Topology
from provisioner_app.formats.topology import load_topology
from tests.support.needs import need_programs

SWITCHES_PER_SERVER = 10


def small_world(nodes: int, folder: Path) -> Path:
    """Write a random topology whose switches have their databases in the folder."""
    graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.2, seed=1)
    topology = {
        "nodes": [
            {"id": str(node), "ovsdb": f"unix:{folder}/ovs{node // SWITCHES_PER_SERVER}/db.sock"}
            for node in graph
        ],
        "links": [{"source": str(a), "target": str(b), "capacity": "100G"} for a, b in graph.edges],
    }
    file = folder / "topology.json"
    file.write_text(json.dumps(topology))
    return file


@contextmanager
def switch_farm(file: Path, controller: str) -> Iterator[None]:
    """The switches of a `small_world`, which connect to a controller's HOST:PORT."""
    need_programs("ovs-vswitchd")
    topology, folder = load_topology(str(file)), file.parent
    servers: dict[str, list[Node]] = {}
    for node in topology.nodes.values():
        servers.setdefault(str(node.ovsdb), []).append(node)
    with ExitStack() as stack:
        for address, nodes in servers.items():
            stack.enter_context(_open_vswitch(address))
            steps = [word for node in nodes for word in _bridge(topology, node, folder, controller)]
            run("ovs-vsctl", f"--db={address}", *steps)
            eager = (f"-- set Controller s{node.dpid} max_backoff=1000" for node in nodes)
            run("ovs-vsctl", f"--db={address}", *" ".join(eager).split())
        yield


@contextmanager
def _open_vswitch(address: str) -> Iterator[None]:
    folder = Path(address.removeprefix("unix:")).parent
    folder.mkdir()
    run("ovsdb-tool", "create", folder / "conf.db")
    environment = os.environ | {"OVS_RUNDIR": str(folder)}

    def daemon(*command: str) -> Daemon:
        return Daemon(command[0], [*command, "-vconsole:warn", "-vsyslog:off"], folder, environment)

    server = daemon("ovsdb-server", f"{folder}/conf.db", f"--remote=p{address}")
    switch = daemon("ovs-vswitchd", address, "--disable-system", "--enable-dummy")
    with ExitStack() as stack:
        stack.callback(server.stop)
        server.start()
        server.wait_for(lambda: succeeds("ovs-vsctl", f"--db={address}", "--no-wait", "init"))
        stack.callback(switch.stop)
        switch.start()
        yield


def _bridge(topology: Topology, node: Node, folder: Path, controller: str) -> list[str]:
    name = f"s{node.dpid}"
    steps = [
        f"add-br {name}",
        f"set Bridge {name} datapath_type=dummy fail_mode=secure protocols=OpenFlow13"
        f" other_config:datapath-id={node.dpid:016x} other_config:disable-in-band=true",
        f"set-controller {name} tcp:{controller}",
    ]
    steps += [
        f"add-port {name} {name}-edge",
        f"set Interface {name}-edge type=dummy ofport_request={node.edge_port}",
    ]
    for _, index in topology.neighbours[node.id]:
        link = topology.links[index]
        port = link.port_at(node.id)
        end = "pstream=punix" if node.id == link.source else "stream=unix"
        steps += [
            f"add-port {name} {name}-{port}",
            f"set Interface {name}-{port} type=dummy ofport_request={port}"
            f" options:{end}:{folder}/cable{index}",
        ]
    return [word for step in steps for word in ("--", *step.split())]
