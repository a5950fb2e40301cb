"""What an edit of the topology means for the switches."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from provisioner_app.control.model.dataplane import LinkReport
from provisioner_app.core.graph.edit import PortNumbers, TopologyEdit
from provisioner_app.core.graph.topology import Link, Topology
from provisioner_app.switches.fleet.switch import Switch


def with_new_links(
    report: LinkReport, edit: TopologyEdit, switches: Mapping[str, Switch] | None
) -> LinkReport:
    """Add the states of the links that an edit brings, from the `switches` of before the edit.

    Without `switches`, as before they have connected, a link between known switches counts as up.
    """
    down, unreachable = set(report.down), set(report.unreachable)
    for link in edit.new_links():
        for node in edit.new.nodes.keys() & {link.source, link.target}:
            was = edit.old.nodes.get(node)
            if was is None or was.dpid != edit.new.nodes[node].dpid:
                unreachable.add(link.index)
            elif switches is None:
                continue
            elif not (switches[node].in_sync or switches[node].is_unchecked):
                unreachable.add(link.index)
            elif link.target in edit.new.nodes and not _is_up(switches[node], link):
                down.add(link.index)
    return report._replace(down=frozenset(down), unreachable=frozenset(unreachable))


def port_numbers(switches: Mapping[str, Switch]) -> PortNumbers:
    return {
        each.node.dpid: {port.name: number for number, port in each.session.ports.items()}
        for each in switches.values()
        if each.session
    }


def rewired(old: Topology, new: Topology) -> Iterator[str]:
    """The nodes that are new, or whose links or ports are not exactly as they were."""
    for node in new.nodes:
        if node not in old.nodes or _wiring(old, node) != _wiring(new, node):
            yield node


def has_new_prefixes(old: Topology, new: Topology) -> bool:
    """Flows match the prefixes of a connection's far port, so any switch may be affected."""
    return any(
        port.prefixes != old.ports.get(key, port).prefixes for key, port in new.ports.items()
    )


def _is_up(switch: Switch, link: Link) -> bool:
    session, node = switch.session, switch.node.id
    name = link.interface_at(node)
    number = session and (session.number_of(name) if name else link.port_at(node))
    return bool(session and number and session.is_up(number) and not session.is_dead(number))


def _wiring(topology: Topology, node: str) -> object:
    own = topology.nodes[node]
    ports = {replace(port, link=None) for port in own.ports}
    links = {replace(link, index=0) for link in topology.links_at(node)}
    return replace(own, ports=(), pos=None, meter_order=topology.meter_order(node)), ports, links
