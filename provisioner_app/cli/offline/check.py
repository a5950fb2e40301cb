"""`provisioner check`."""

import click

from provisioner_app.cli.common.output import json_option, print_fields, print_json, print_paragraph
from provisioner_app.cli.common.unit_options import capacity_option, capacity_unit_option
from provisioner_app.core.graph.topology import Topology
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.topology import TopologyFile, read_topology
from provisioner_app.formats.values.rates import format_rate, parse_rate

_NAMES_SHOWN = 60


@click.command()
@click.argument("topology")
@capacity_option
@capacity_unit_option
@json_option
def check(topology: str, capacity: str | None, capacity_unit: str | None, as_json: bool) -> None:
    """Read a topology and say what was done with it.

    TOPOLOGY is `usnet` or a file: our JSON or YAML, node-link JSON, GraphML, GML, SNDlib, REPETITA,
    an edge list or an adjacency matrix. The controller, the lab and the simulator read it the same
    way.

    \b
    Examples:
      provisioner check usnet
      provisioner check Geant2012.graphml --capacity 10Gbps
      provisioner check edges.csv --capacity-unit Mbps
    """
    with within("--capacity"):
        capacity_bps = None if capacity is None else parse_rate(capacity)
    found = read_topology(topology, capacity_bps, capacity_unit)
    if not as_json:
        _print_summary(found)
        return
    print_json(
        {
            "nodes": len(found.topology.nodes),
            "links": len(found.topology.links),
            "capacity_bps": sum(link.capacity_bps for link in found.topology.links),
            "delays_ms": {link.id: link.delay_ms for link in found.topology.links},
            "lengths_km": {link.id: link.length_km for link in found.topology.links},
            "risk_groups": _risk_groups(found.topology),
            "ports": [port.id for port in found.topology.named_ports],
            "demands": len(found.demands),
            "node_ids": list(found.topology.nodes),
            "warnings": found.warnings,
        }
    )


def _print_summary(found: TopologyFile) -> None:
    topology = found.topology
    capacities = [link.capacity_bps for link in topology.links]
    capacity_range = " to ".join(map(format_rate, sorted({min(capacities), max(capacities)})))
    print_fields(
        {
            "Topology": topology.name,
            "Nodes": _counted(list(topology.nodes)),
            "Links": f"{len(capacities)}, of {capacity_range}",
            "Delays": _delays(topology),
            "Risk groups": _counted(list(_risk_groups(topology))),
            "Ports": _counted([port.id for port in topology.named_ports]),
            "Demands": len(found.demands) or None,
        }
    )
    if found.warnings:
        click.echo()
    for warning in found.warnings:
        print_paragraph(warning, "warning: ")


def _delays(topology: Topology) -> str | None:
    if not (delays := [link.delay_ms for link in topology.links if link.delay_ms is not None]):
        return None
    span = " to ".join(dict.fromkeys(f"{round(each, 3):g}" for each in (min(delays), max(delays))))
    return f"{span} ms" + (f", on {len(delays)} of the links" if topology.without_delay else "")


def _risk_groups(topology: Topology) -> dict[str, list[str]]:
    """The ids of each group's links."""
    groups: dict[str, list[str]] = {}
    for link in topology.links:
        for group in link.risk_groups:
            groups.setdefault(group, []).append(link.id)
    return groups


def _counted(names: list[str]) -> str | None:
    more = ", ... (--json lists all)" if len(names) > _NAMES_SHOWN else ""
    return f"{len(names)}: {', '.join(names[:_NAMES_SHOWN])}{more}" if names else None
