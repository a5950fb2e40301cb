"""Turns the findings into a topology file, keeping as much as possible of the current file."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network
from itertools import count
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import ANY_ADDRESS, Port, port_id
from provisioner_app.core.graph.topology import End, Link, Node, Topology
from provisioner_app.discovery.findings import Findings, SeenSwitch
from provisioner_app.formats.topology.link_data import link_data_entry
from provisioner_app.formats.topology.ports import parse_port, port_entry
from provisioner_app.formats.values.rates import format_rate, parse_rate

Entry = dict[str, Any]

_GUESSED_BPS = 10**9


class TopologyFile:
    """`document` is the new file, `notes` list its guesses, and `differences` its changes.

    Nodes, links and ports that the current file has are kept even if they were not seen, because
    stored connections may use them.
    """

    def __init__(
        self, findings: Findings, current: Topology | None, capacity_bps: int | None
    ) -> None:
        self.notes, self.differences = list(findings.notes), list[str]()
        self._findings, self._capacity_bps = findings, capacity_bps
        self._current = current or Topology([], [])
        self._known = {node.dpid: node for node in self._current.nodes.values()}
        self._names = self._name_nodes()
        self._customers = dict(self._customers_ports())
        self._cables = dict(self._find_cables())
        self._linked = {end for cable in self._cables.items() for end in cable}
        self._prefixes = [IPv4Network(node.prefix) for node in self._known.values()]
        links = [*self._old_links(), *self._new_links()]
        nodes = [self._node(dpid) for dpid in self._names]
        self._assign_prefixes(nodes)
        self.document = {"name": self._current.name or "discovered", "nodes": nodes, "links": links}

    def _name_nodes(self) -> dict[int, str]:
        names = {dpid: node.id for dpid, node in self._known.items()}
        new = [each for dpid, each in sorted(self._findings.switches.items()) if dpid not in names]
        uses = Counter([*names.values(), *(name for s in new for name in {s.bridge, s.hostname})])
        found = {}
        for switch in new:
            own = (n for n in (switch.bridge, switch.hostname) if n.isprintable() and uses[n] == 1)
            found[switch.dpid] = next(filter(None, own), f"dp{switch.dpid:x}")
        # The shorter name first, so that s2 comes before s10.
        return names | dict(sorted(found.items(), key=lambda each: (len(each[1]), each[1])))

    def _customers_ports(self) -> Iterator[tuple[End, str]]:
        """The ports that the current file gives to customers, with their ids.

        A default port that the file numbers by position counts only if its node's links are where
        their positions put them.
        """
        current, probes_from = self._current, self._findings.probes_from
        for stated in current.stated_nodes:
            node = current.nodes[stated.id]
            cables = (
                [self._end_of(x, end) for end in (x.source, x.target)]
                for x in current.links_at(node.id)
            )
            is_known = (
                stated.edge_port
                or stated.edge_interface
                or all(probes_from.get(one) == {other} for one, other in cables)
            )
            for port in current.ports_at(node.id):
                if port.name or is_known:
                    yield (
                        (node.dpid, self._number(node.dpid, port.interface or port.number)),
                        port.id,
                    )

    # Links

    def _find_cables(self) -> Iterator[tuple[End, End]]:
        probes_from = self._findings.probes_from
        for end, origins in sorted(probes_from.items()):
            other = min(origins)
            if end[0] not in self._names:
                continue
            if customer := self._customers.get(end):
                self.notes.append(
                    f"{self._describe(end)} hears {self._describe(other)}, but it is the "
                    f"customer's port {customer}, and stays so. If it is a link, remove that port "
                    "from the file."
                )
            elif other in self._customers:
                continue
            elif len(origins) > 1 or len(probes_from.get(other, ())) > 1:
                self.notes.append(
                    f"{self._describe(end)} is on a segment with several; it is left out."
                )
            elif other[0] == end[0]:
                self.notes.append(
                    f"{self._describe(end)} loops back to its switch; it is left out."
                )
            elif probes_from.get(other) != {end} or other[0] not in self._findings.switches:
                one_way = f"{self._describe(end)} hears {self._describe(other)}, but is not heard"
                self.notes.append(f"{one_way}; it is left out.")
            elif end < other:
                yield end, other

    def _old_links(self) -> Iterator[Entry]:
        """The current file's links, in the same order and direction."""
        for link in self._current.links:
            one, other = (self._end_of(link, node) for node in (link.source, link.target))
            entry: Entry = {"source": link.source, "target": link.target}
            entry["capacity"] = _rate(link.capacity_bps)
            ports = (
                link.source_interface or link.source_port,
                link.target_interface or link.target_port,
            )
            if self._cables.get(min(one, other)) == max(one, other):
                del self._cables[min(one, other)]
                if 0 < (speed_bps := self._speed_bps(one, other)) < link.capacity_bps:
                    self.differences.append(f"~ link {link.id} runs at {format_rate(speed_bps)}")
                ports = self._port(one), self._port(other)
            elif again := self._same_nodes_other_ports(one, other):
                self.differences.append(f"~ link {link.id} is on other ports")
                ports = self._port(again[0]), self._port(again[1])
            elif one in self._linked or other in self._linked:
                self.differences.append(f"- link {link.id}: a port of it now leads elsewhere")
                continue
            else:
                self.differences.append(f"? link {link.id} was not seen, and is kept")
                self._linked |= {one, other}
            yield entry | {"source_port": ports[0], "target_port": ports[1]} | link_data_entry(link)

    def _same_nodes_other_ports(self, one: End, other: End) -> tuple[End, End] | None:
        on_file = {self._end_of(k, n) for k in self._current.links for n in (k.source, k.target)}
        for low, high in self._cables.items():
            if {low[0], high[0]} == {one[0], other[0]} and not {low, high} <= on_file:
                del self._cables[low]
                return (low, high) if low[0] == one[0] else (high, low)
        return None

    def _new_links(self) -> Iterator[Entry]:
        rank = {dpid: number for number, dpid in enumerate(self._names)}
        cables = (sorted(ends, key=lambda end: rank[end[0]]) for ends in self._cables.items())
        for one, other in sorted(cables, key=lambda ends: [rank[dpid] for dpid, _ in ends]):
            source, target = self._names[one[0]], self._names[other[0]]
            capacity_bps = self._speed_bps(one, other) or self._capacity_bps
            if not capacity_bps:
                guess = f"{format_rate(_GUESSED_BPS)} is a guess (see --capacity)"
                self.notes.append(f"The link {source}-{target} tells no speed; {guess}.")
            self.differences.append(f"+ link from {self._describe(one)} to {self._describe(other)}")
            yield {
                "source": source,
                "target": target,
                "capacity": _rate(capacity_bps or _GUESSED_BPS),
                "source_port": self._port(one),
                "target_port": self._port(other),
            }

    def _speed_bps(self, *ends: End) -> int:
        speeds = (self._findings.switches[dpid].ports[port].speed_bps for dpid, port in ends)
        return min(filter(None, speeds), default=0)

    # Nodes

    def _node(self, dpid: int) -> Entry:
        name, old, seen = (
            self._names[dpid],
            self._known.get(dpid),
            self._findings.switches.get(dpid),
        )
        entry: Entry = {"id": name, "dpid": f"{dpid:016x}"}
        if old:
            edge = {"edge_port": old.edge_interface or old.edge_port}
            default = ({} if old.transit else edge) | {"prefix": old.prefix}
            entry |= ({"transit": True} if old.transit else {}) | (
                {} if old.ports_only else default
            )
            entry |= {"ovsdb": old.ovsdb, "pos": old.pos and list(old.pos)}
        else:
            self.differences.append(f"+ node {name}")
        if seen is None:
            self.differences.append(f"? node {name} did not connect, and is kept")
        else:
            entry |= self._edge_fields(seen, old)
            if seen.ovsdb is None:
                remedy = "`ovs-vsctl set-manager ptcp:6640` on it, or give its `ovsdb`"
                self.notes.append(f"No OVSDB server was found for {name}: {remedy}.")
            entry["ovsdb"] = seen.ovsdb or entry.get("ovsdb")
        entry["ports"] = [*self._old_ports(old, seen), *self._new_ports(old, seen, entry)] or None
        return {field: value for field, value in entry.items() if value is not None}

    def _edge_fields(self, seen: SeenSwitch, old: Node | None) -> Entry:
        name, dpid, hosts = self._names[seen.dpid], seen.dpid, self._findings.hosts
        free_ports = self._free_ports(seen, old)
        if old and (old.transit or old.ports_only):
            return {}
        if (
            old
            and (number := self._number(dpid, old.edge_interface or old.edge_port)) in free_ports
        ):
            return {"edge_port": self._port((dpid, number))}
        if not free_ports:
            if old:
                self.differences.append(f"~ node {name} has no port left for hosts")
            return {"edge_port": None, "transit": True}
        number = min(free_ports, key=lambda n: ((dpid, n) not in hosts, not seen.ports[n].up, n))
        edge = dpid, number
        if old:
            self.differences.append(f"~ node {name} has its hosts on {self._port(edge)}")
        elif prefix := self._prefix_of(hosts.get(edge, set())):
            return {"edge_port": self._port(edge), "prefix": str(prefix)}
        return {"edge_port": self._port(edge)}

    def _free_ports(self, seen: SeenSwitch, old: Node | None) -> list[int]:
        """The ports that have no link, and no name in the current file."""
        taken = self._linked | (self._findings.probes_from.keys() - self._customers.keys())
        named = {self._number(seen.dpid, p.interface or p.number) for p in old.ports} if old else ()
        return [n for n in seen.ports if (seen.dpid, n) not in taken and n not in named]

    def _old_ports(self, old: Node | None, seen: SeenSwitch | None) -> Iterator[Entry]:
        for port in old.ports if old else ():
            stated = port.interface or port.number
            if seen and self._number(seen.dpid, stated) not in seen.ports:
                self.differences.append(f"? port {port.id} was not seen, and is kept")
            yield _readable(port_entry(port, stated))

    def _new_ports(self, old: Node | None, seen: SeenSwitch | None, node: Entry) -> Iterator[Entry]:
        """Entries for the ports that are up and lead to no switch, other than the default port."""
        names = {port.name for port in old.ports} if old else set()
        for number in self._free_ports(seen, old) if seen else ():
            assert seen
            end, found = (seen.dpid, number), seen.ports[number]
            name = str(self._port(end))
            if self._port(end) == node.get("edge_port") or name in names:
                continue
            if not found.up:
                self.notes.append(f"{self._describe(end)} is down, and is left out.")
                continue
            prefix = self._prefix_of(self._findings.hosts.get(end, set()))
            prefixes = (str(prefix),) if prefix else ANY_ADDRESS
            port = Port(name, capacity_bps=found.speed_bps, prefixes=prefixes)
            self.differences.append(f"+ port {port_id(node['id'], name)}")
            remedy = "name it, or remove it if it is no customer's"
            self.notes.append(
                f"{self._describe(end)} has no link, and is listed in `ports`: {remedy}."
            )
            yield _readable(port_entry(port, self._port(end)))

    def _prefix_of(self, addresses: set[IPv4Address]) -> IPv4Network | None:
        """The longest prefix that covers the addresses, or None if it overlaps another port's."""
        if not addresses:
            return None
        differing_bits = (int(min(addresses)) ^ int(max(addresses))).bit_length()
        prefix = IPv4Network((min(addresses), 32 - differing_bits), strict=False)
        elsewhere = set[IPv4Address]().union(*self._findings.hosts.values()) - addresses
        if any(map(prefix.overlaps, self._prefixes)) or any(each in prefix for each in elsewhere):
            return None
        self._prefixes.append(prefix)
        return prefix

    def _assign_prefixes(self, nodes: list[Entry]) -> None:
        defaults = (IPv4Network((10 << 24 | number << 8, 24)) for number in count(1))
        free = (each for each in defaults if not any(map(each.overlaps, self._prefixes)))
        guessed = []
        for node in nodes:
            if "prefix" not in node and ("edge_port" in node or "ports" not in node):
                node["prefix"] = str(next(free))
                guessed += [] if node.get("transit") else [node["id"]]
        if guessed:
            remedy = "Correct them, or find the hosts with --scan"
            self.notes.append(f"The prefixes of {', '.join(guessed)} are made up. {remedy}.")

    # Ports

    def _end_of(self, link: Link, node: str) -> End:
        dpid = self._current.nodes[node].dpid
        return dpid, self._number(dpid, link.interface_at(node) or link.port_at(node))

    def _number(self, dpid: int, port: int | str) -> int:
        """The number of a port given by number or name; 0 if the switch has no such name."""
        if isinstance(port, int):
            return port
        seen = self._findings.switches.get(dpid)
        ports = seen.ports.values() if seen else ()
        return next((each.number for each in ports if each.name == port), 0)

    def _port(self, end: End) -> int | str:
        """The port's name, which survives renumbering, if a file can hold it; else its number."""
        seen = self._findings.switches.get(end[0])
        port = seen.ports.get(end[1]) if seen else None
        with suppress(InputError):
            if isinstance(name := parse_port(port.name if port else None), str):
                return name
        return end[1]

    def _describe(self, end: End) -> str:
        return f"{self._names.get(end[0]) or f'datapath {end[0]:016x}'} port {self._port(end)}"


def _readable(port: Entry) -> Entry:
    return port | {"capacity": _rate(port["capacity"])} if "capacity" in port else port


def _rate(bps: int) -> int | str:
    text = format_rate(bps)
    return text if parse_rate(text) == bps else bps
