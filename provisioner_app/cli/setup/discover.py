"""`provisioner discover`."""

import json
import logging
import os
import warnings
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import Any

import click

from provisioner_app.cli.common.client import ControllerError
from provisioner_app.cli.common.options import Parsed
from provisioner_app.cli.common.output import printable, tell, warn
from provisioner_app.cli.common.terms import RATE
from provisioner_app.core.errors import InputError
from provisioner_app.discovery.topology_file import TopologyFile
from provisioner_app.formats.files.text import writing
from provisioner_app.formats.topology import load_topology, topology_from_document
from provisioner_app.formats.topology.draft import count
from provisioner_app.formats.values.durations import parse_duration
from provisioner_app.settings import host_and_port, load_settings

_MOST_SCANNED = 4096


def _addresses(text: str) -> list[IPv4Address]:
    try:
        prefix = IPv4Network(text)
    except ValueError as error:
        raise InputError(f"not an IPv4 prefix such as 10.0.0.0/24: {error}") from None
    if prefix.num_addresses > _MOST_SCANNED:
        raise InputError(f"a scan covers at most {_MOST_SCANNED:,} addresses, which is a /20")
    return list(prefix.hosts())


@click.command()
@click.option(
    "--output",
    "-o",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Where to write the topology.  [default: standard output]",
)
@click.option("--topology", metavar="FILE", help="The current file: keep its names, show changes.")
@click.option(
    "--listen",
    type=Parsed("host:port", host_and_port),
    help="Where switches connect.  [default: OPENFLOW_LISTEN, or 127.0.0.1:6653]",
)
@click.option(
    "--wait",
    type=Parsed("duration", parse_duration),
    default="10s",
    show_default=True,
    help="How long switches get to connect. Open vSwitch tries every 8 s.",
)
@click.option("--switches", type=click.IntRange(1), metavar="N", help="Go on once N have.")
@click.option(
    "--scan",
    type=Parsed("prefix", _addresses),
    help="Ask for these addresses by ARP on ports with no link, to learn the nodes' prefixes.",
)
@click.option("--capacity", type=RATE, help="For links that tell no speed.")
@click.option(
    "--config-file",
    "config_files",
    multiple=True,
    type=click.Path(path_type=Path),
    help="The controller's settings, for TLS and OVSDB. PROVISIONER_* variables are read too.",
)
def discover(
    output: Path | None,
    topology: str | None,
    listen: tuple[str, int] | None,
    wait: float,
    switches: int | None,
    scan: list[IPv4Address] | None,
    capacity: int | None,
    config_files: list[Path],
) -> None:
    """Listen as a controller, find switches and links by LLDP, and write a topology file.

    It leaves no flow behind, and touches no traffic. What it could not learn goes to standard
    error, and into the file as comments.

    \b
    Examples:
      provisioner discover --listen 0.0.0.0:6653 --output topology.yaml
      provisioner discover --listen 0.0.0.0:6654 --topology topology.yaml --output new.yaml
    """
    settings = load_settings(config_files, os.environ)
    unit = settings.capacity_unit
    current = load_topology(topology, capacity or settings.capacity, unit) if topology else None
    if (
        output
        and output.is_file()
        and not (topology and Path(topology).is_file() and output.samefile(topology))
    ):
        raise InputError(f"{output} exists; to bring it up to date, name it in --topology too")
    if output and not output.parent.is_dir():
        raise InputError(f"there is no folder {output.parent}", "--output")
    host, port = listen or settings.openflow_listen or ("127.0.0.1", 6653)
    with warnings.catch_warnings(action="ignore"):  # Importing eventlet prints a page of warnings.
        from provisioner_app.discovery.prober import Prober
    # Most of the OVSDB addresses that are tried fail, which is not worth a warning.
    logging.getLogger("provisioner_app").setLevel(logging.ERROR)

    prober = Prober(settings, (host, port))
    tell(f"Listening for switches on {host}:{port}, for up to {wait:g} s.")
    prober.wait_for_switches(wait, switches)
    prober.probe(scan or [])
    findings = prober.findings
    if not findings.switches:
        advice = f"Point them here with `ovs-vsctl set-controller BRIDGE tcp:THIS_HOST:{port}`"
        raise ControllerError(" ".join(["no switch connected.", *findings.notes, advice]))
    if switches and len(findings.switches) < switches:
        findings.notes.append(
            f"Only {len(findings.switches)} of the {switches} switches connected."
        )
    nodes = current.nodes.values() if current else ()
    prober.find_databases({node.dpid: node.ovsdb for node in nodes if node.ovsdb})
    _write(TopologyFile(findings, current, capacity), output, show_differences=bool(current))


def _write(topology_file: TopologyFile, output: Path | None, show_differences: bool) -> None:
    # Validate first, so that no file is written that `check` would refuse.
    found = topology_from_document(topology_file.document)
    text = "".join(f"# {printable(note)}\n" for note in topology_file.notes) + _as_yaml(
        topology_file.document
    )
    if output:
        with writing(output) as file:
            file.write(text)
    else:
        click.echo(text, nl=False)
    tell(
        f"The topology has {count(len(found.nodes), 'node')} and {count(len(found.links), 'link')}."
    )
    for line in (topology_file.differences or ["Nothing differs."]) if show_differences else ():
        tell(line)
    warn(*topology_file.notes)


def _as_yaml(document: dict[str, Any]) -> str:
    """One line for each node or link. JSON's quoting is valid YAML, and keeps names as strings."""
    lines = [f"name: {json.dumps(document['name'], ensure_ascii=False)}"]
    for section in ("nodes", "links"):
        lines.append(f"{section}:" if document[section] else f"{section}: []")
        for entry in document[section]:
            fields = (f"{name}: {json.dumps(v, ensure_ascii=False)}" for name, v in entry.items())
            lines.append(f"  - {{{', '.join(fields)}}}")
    return "\n".join(lines) + "\n"
