"""What a reload changes in the network, and what that does to the connections."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import asdict
from typing import Any, Literal

from pydantic import Field

from provisioner_app.control.model.affected import Affected
from provisioner_app.core.graph.edit import TopologyEdit
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.formats.topology.draft import count, listing
from provisioner_app.formats.values.fields import Model
from provisioner_app.formats.values.rates import format_rate

_Kind = Literal["node", "link", "port", "class"]
_Facts = dict[str, dict[str, Any]]  # By a thing's id, its values under the names that a file uses.


class NetworkChange(Model):
    kind: _Kind
    id: str
    change: Literal["added", "removed", "changed"]
    detail: str = Field("", description="The values that have changed.")


class ReloadReport(Model):
    """What a reload has done or, in a dry run or a refusal, what it would do."""

    applied: bool = Field(description="False for a dry run or a refusal.")
    changes: list[NetworkChange] = []
    moved: list[Affected] = []
    throttled: list[Affected] = []
    raised: list[Affected] = []
    dropped: list[Affected] = Field([], description="With any, a reload has to be forced.")
    unprotected: list[Affected] = Field(
        [], description="They lose their backup. With any, a reload has to be forced too."
    )
    needs_restart: list[str] = Field([], description="Changed settings that a reload cannot apply.")
    warnings: list[str] = []

    def summary(self) -> str:
        done = {"moved": self.moved, "throttled": self.throttled, "dropped": self.dropped}
        done["left unprotected"] = self.unprotected
        effects = [f"{len(each)} {verb}" for verb, each in done.items() if each]
        changes = [f"{each.kind} {each.id} {each.change}" for each in self.changes]
        connections = f"; connections: {', '.join(effects)}" if effects else ""
        return (listing(changes) or "no change") + connections


class ReloadRefusedError(Exception):
    """The reload would break guarantees, and was not forced (409). Nothing has changed."""

    def __init__(self, report: ReloadReport) -> None:
        first, *others = report.dropped or report.unprotected
        more = f", and {count(len(others), 'more connection')}" if others else ""
        if report.dropped:
            super().__init__(f"it would drop connection {first.id} ({first.why}){more}")
        else:
            super().__init__(f"it would leave no backup for connection {first.id}{more}")
        self.report = report


def network_changes(
    edit: TopologyEdit, old: Mapping[str, ServiceClass], new: Mapping[str, ServiceClass]
) -> list[NetworkChange]:
    recabled = {link.id for link in edit.old.links if link.index not in edit.links}
    classes = ({name: asdict(each) for name, each in side.items()} for side in (old, new))
    return [
        *_compared("node", _nodes(edit.old), _nodes(edit.new)),
        *_compared("link", _links(edit.old), _links(edit.new), recabled),
        *_compared("port", _ports(edit.old), _ports(edit.new)),
        *_compared("class", *classes),
    ]


def kept_numbers(stated: Topology, carried: Topology) -> list[str]:
    """A warning if the file leaves out numbers that its positions would now give otherwise."""
    nodes = _nodes(stated)
    kept = [f"node {key}" for key, facts in _nodes(carried).items() if facts != nodes[key]]
    ports = _ports(stated)
    kept += [f"port {key}" for key, facts in _ports(carried).items() if facts != ports[key]]
    pairs = zip(_links(carried).items(), _links(stated).values(), strict=True)
    kept += [f"link {key}" for (key, facts), by_position in pairs if facts != by_position]
    remedy = "GET /v1/topology has the numbers; state them in the file"
    return [f"Kept the unstated numbers of {listing(kept)} as they were. {remedy}."] if kept else []


def _compared(
    kind: _Kind, old: _Facts, new: _Facts, replaced: Container[str] = ()
) -> Iterator[NetworkChange]:
    for key in old:
        if key not in new or key in replaced:
            yield NetworkChange(kind=kind, id=key, change="removed")
    for key, facts in new.items():
        if key not in old or key in replaced:
            yield NetworkChange(kind=kind, id=key, change="added")
        elif facts != (was := old[key]):
            differing = (name for name in facts if facts[name] != was[name])
            detail = ", ".join(
                f"{x} from {_shown(was[x])} to {_shown(facts[x])}" for x in differing
            )
            yield NetworkChange(kind=kind, id=key, change="changed", detail=detail)


def _shown(value: object) -> str:
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _nodes(topology: Topology) -> _Facts:
    return {
        key: {
            "dpid": f"{node.dpid:016x}",
            "edge_port": None
            if node.transit or node.ports_only
            else node.edge_interface or node.edge_port,
            "prefix": node.prefix,
            "ovsdb": node.ovsdb,
            "pos": node.pos,
        }
        for key, node in topology.nodes.items()
    }


def _links(topology: Topology) -> _Facts:
    return {
        link.id: {
            "capacity": format_rate(link.capacity_bps),
            "delay_ms": link.delay_ms,
            "risk_groups": " ".join(link.risk_groups) or None,
        }
        | {
            f"port at {x}": link.interface_at(x) or link.port_at(x)
            for x in (link.source, link.target)
        }
        for link in topology.links
    }


def _ports(topology: Topology) -> _Facts:
    return {
        port.id: {
            "port": port.interface or port.number,
            "capacity": port.capacity_bps and format_rate(port.capacity_bps),
            "prefixes": " ".join(port.prefixes),
            "tpid": port.tpid and hex(port.tpid),
        }
        for port in topology.named_ports
    }
