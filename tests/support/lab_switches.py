"""Reading a lab's switches, and breaking them."""

import contextlib
import json
import re
from typing import NamedTuple

OWN_QUEUES = (0, 4095)  # For the switch's own frames, and for ARP.


class Rule(NamedTuple):
    """A flow entry, with `match` and `actions` as ovs-ofctl writes them."""

    table: int
    priority: int
    cookie: int
    match: str
    actions: str


class Switches:
    """The part of `Lab` that deals with Open vSwitch. Nodes and links go by their topology ids."""

    def vsctl(self, *arguments):
        return self.run("ovs-vsctl", "--timeout=60", *arguments).stdout.strip()

    def ofctl(self, command, node, *arguments):
        switch = self.topo.switch_of(node)
        return self.run("ovs-ofctl", "-OOpenFlow13", command, switch, *arguments).stdout

    def rules(self, node):
        """A switch's flow entries, sorted, without their counters and timeouts."""
        return sorted(_rule(line) for line in self._dump(node))

    def all_rules(self):
        return {node: self.rules(node) for node in self.topology.nodes}

    def rule_ages(self, node):
        """Seconds since each entry was written: one that is replaced starts again at zero."""
        return {
            _rule(line): float(re.search(r"duration=([\d.]+)", line)[1])
            for line in self._dump(node)
        }

    def _dump(self, node):
        return [line for line in self.ofctl("dump-flows", node).splitlines() if "actions=" in line]

    def rows(self, table):
        """An OVSDB table, as {uuid: {column: value}}. An empty optional column is []."""
        return self.tables(table)[0]

    def tables(self, *names):
        """The `rows` of each, all at one moment, so that every row that they refer to is there."""
        listings = self.vsctl("--format=json", *(w for name in names for w in ("--", "list", name)))
        return [_rows(json.loads(line)) for line in listings.splitlines()]

    def queues(self, tables=None):
        """{interface: {queue id: max-rate}}, of the connections, for each port with a QoS row."""
        queues, qos, ports = tables or self.tables("Queue", "QoS", "Port")
        return {
            port["name"]: {
                number: int(queues[uuid]["other_config"].get("max-rate", 0))
                for number, uuid in qos[port["qos"]]["queues"].items()
                if number not in OWN_QUEUES
            }
            for port in ports.values()
            if port["qos"]
        }

    def interfaces(self, link_id):
        """The interfaces at the source and the target of a link such as "A-B"."""
        return self.topo.interfaces_of(self.topology.link(link_id))

    def unclassified_ports(self):
        """The userspace datapath's ports that have queues and no classifier."""
        if "userspace datapath" not in self.output():
            return []
        ports = re.findall(r"qdisc htb 1: dev (\S+)", self.run("tc", "qdisc", "show").stdout)
        return [p for p in ports if "bpf" not in self.run("tc", "filter", "show", "dev", p).stdout]

    def cut(self, link_id):
        self._set_link(link_id, "down")

    def restore(self, link_id):
        self._set_link(link_id, "up")

    def _set_link(self, link_id, state):
        lines = "".join(f"link set {name} {state}\n" for name in self.interfaces(link_id))
        self.run("ip", "-batch", "-", input=lines)

    @contextlib.contextmanager
    def detached(self, *nodes):
        """Take switches' OpenFlow channels away for the block. They keep their flows."""
        rows = self.rows("Controller")
        get = (
            w for n in nodes for w in ("--", "get", "Bridge", self.topo.switch_of(n), "controller")
        )
        uuids = re.findall(r"[0-9a-f-]{36}", self.vsctl(*get))

        def point_at(targets):
            pairs = zip(uuids, targets, strict=True)
            self.vsctl(
                *(a for u, t in pairs for a in ("--", "set", "Controller", u, f'target="{t}"'))
            )

        # With no controller at all, Open vSwitch would empty the flow table.
        point_at([f"tcp:127.0.0.1:{closed}" for closed, _ in enumerate(uuids, 1)])
        try:
            yield
        finally:
            point_at([rows[uuid]["target"] for uuid in uuids])


def _rule(line):
    head, _, actions = line.partition(" actions=")
    cookie, table = re.search(r"cookie=(\w+),.* table=(\d+),", head).groups()
    selector = head.rpartition(" ")[2]
    if found := re.fullmatch(r"priority=(\d+),?(.*)", selector):
        return Rule(int(table), int(found[1]), int(cookie, 16), found[2], actions)
    return Rule(
        int(table), 32768, int(cookie, 16), "" if selector.endswith(",") else selector, actions
    )


def _rows(listing):
    rows = [dict(zip(listing["headings"], map(_plain, r), strict=True)) for r in listing["data"]]
    return {row["_uuid"]: row for row in rows}


def _plain(value):
    match value:
        case ["uuid", uuid]:
            return uuid
        case ["set", members]:
            return [_plain(member) for member in members]
        case ["map", pairs]:
            return {_plain(key): _plain(each) for key, each in pairs}
    return value
