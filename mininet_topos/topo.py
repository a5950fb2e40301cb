"""Any topology as a Mininet topology, wired the way that the controller expects."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mininet.link import Link as Cable
from mininet.node import Host
from mininet.topo import Topo

from mininet_topos.addresses import Address, host_addresses, on_link_prefixes
from mininet_topos.machine import inside, raising_lab_errors
from provisioner_app.classifier.commands import run
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import Prefix
from provisioner_app.core.graph.topology import Link, Topology
from provisioner_app.formats.topology import load_topology
from provisioner_app.formats.values.rates import parse_rate


class EdgeHost(Host):  # type: ignore[misc]
    """A host that reaches every other port's prefixes directly, with no gateway."""

    @raising_lab_errors()
    def config(
        self, on_link: Iterable[Prefix] = (), addresses: Iterable[Address] = (), **params: Any
    ) -> Any:
        device = self.defaultIntf().name
        configured = super().config(**params)
        lines = [
            f"address replace {each} dev {device}{' nodad' if each.version == 6 else ''}"
            for each in addresses
        ]
        lines += [f"route replace {prefix} dev {device}" for prefix in on_link]
        run(*inside(self.pid, "ip", "-batch", "-"), lines=lines)
        return configured


class _TapPair(Cable):  # type: ignore[misc]
    """A link whose two ends are joined only by the lab's delay line."""

    @classmethod
    @raising_lab_errors()
    def makeIntfPair(
        cls, one: str, other: str, mac: str, other_mac: str, *_: Any, **__: Any
    ) -> None:
        for name, address in ((one, mac), (other, other_mac)):
            lines = [f"tuntap add {name} mode tap", f"link set {name} address {address}"]
            run("ip", "-batch", "-", lines=lines)


class NetworkTopo(Topo):  # type: ignore[misc]
    """A switch and a host for each node: `s1` and `h1` for the first, and so on.

    Each named port has a host too: `h1p1` is on the first of the first node.

    `source` is a topology, a topology file or `usnet`; `capacity` fills in what a file lacks,
    and `capacity_unit` is for its capacities that have none. With `delays`, a `LabNetwork`
    holds each frame on a link for that link's `delay_ms`.

    >>> topo = NetworkTopo("usnet")
    >>> len(topo.switches()), topo.switch_of("7"), topo.nodeInfo(topo.host_of("7"))["ip"]
    (24, 's7', '10.0.7.1/24')
    """

    def build(
        self,
        source: Topology | str | Path = "usnet",
        capacity: float | str | None = None,
        capacity_unit: str | None = None,
        delays: bool = False,
    ) -> None:
        if not isinstance(source, Topology):
            capacity_bps = None if capacity is None else parse_rate(capacity)
            source = load_topology(source, capacity_bps, capacity_unit)
        self.topology = source
        self.delayed = [link for link in source.links if delays and link.delay_ms]
        if delays and not self.delayed:
            raise InputError("no link of the topology has a `delay_ms` or a `length_km`", "delays")
        # Node ids are any text, and interface names hold 15 bytes, so nodes go by number.
        self._numbers = {node: number for number, node in enumerate(source.nodes, 1)}
        self.addresses, prefixes = host_addresses(source), on_link_prefixes(source)
        for node in source.nodes.values():
            switch = self.addSwitch(self.switch_of(node.id), dpid=f"{node.dpid:016x}")
            for port in (source.ports[node.id], *node.ports):
                first, *others = addresses = self.addresses[port.id]
                host = self.addHost(
                    self.host_of(node.id, port.name),
                    cls=EdgeHost,
                    ip=str(first) if first.version == 4 else None,
                    addresses=others if first.version == 4 else addresses,
                    on_link=[each for each in prefixes if port.networks(each.version)],
                )
                self.addLink(host, switch, 0, port.number)
        for link in source.links:
            ends = self.switch_of(link.source), self.switch_of(link.target)
            kind = {"cls": _TapPair} if delays and link.delay_ms else {}
            self.addLink(*ends, link.source_port, link.target_port, **kind)

    def switch_of(self, node: str) -> str:
        return f"s{self._numbers[node]}"

    def host_of(self, node: str, port: str | None = None) -> str:
        names = [each.name for each in self.topology.nodes[node].ports]
        return f"h{self._numbers[node]}" + (f"p{names.index(port) + 1}" if port else "")

    def interfaces_of(self, link: Link) -> list[str]:
        """The interfaces at a link's source and target."""
        return [self._interface(end, link.port_at(end)) for end in (link.source, link.target)]

    def link_interfaces(self) -> list[str]:
        """The switches' interfaces toward each other."""
        return [name for link in self.topology.links for name in self.interfaces_of(link)]

    def edge_interfaces(self) -> list[str]:
        """The switches' interfaces toward their hosts."""
        return [self._interface(port.node, port.number) for port in self.topology.ports.values()]

    def _interface(self, node: str, port: int) -> str:
        return f"{self.switch_of(node)}-eth{port}"
