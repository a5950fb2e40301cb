"""An end typed as NODE:PORT, such as Oslo:acme."""

from functools import cache
from typing import Any

import click

from provisioner_app.client import Client
from provisioner_app.core.graph.port import port_id

ENDS_HELP = "An end is a node, or a node and one of its named ports, as in Oslo:acme."


def with_ports_apart(client: Client, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a request, with each end's port in a field of its own."""
    nodes = cache(lambda: client.topology()["nodes"])
    fields = dict(fields)
    for end in ("source", "destination"):
        if ":" in (typed := fields.get(end) or ""):
            fields[end], port = _node_and_port(typed, nodes())
            if port and fields.get(f"{end}_port") not in (None, port):
                raise click.UsageError(f"{typed} names a port, so leave --{end}-port out")
            fields |= {f"{end}_port": port} if port else {}
    return fields


def _node_and_port(typed: str, nodes: list[dict[str, Any]]) -> tuple[str, str | None]:
    """Names may have colons of their own, but no two nodes or ports have the same id.

    >>> nodes = [{"id": "a", "ports": [{"name": "b:c"}]}, {"id": "a:b", "ports": []}]
    >>> [_node_and_port(typed, nodes) for typed in ("a:b", "a:b:c", "a:b:x", "x:b")]
    [('a:b', None), ('a', 'b:c'), ('a:b', 'x'), ('x', 'b')]
    """
    known: dict[str, tuple[str, str | None]] = {x["id"]: (x["id"], None) for x in nodes}
    for node in nodes:
        known |= {port_id(node["id"], x["name"]): (node["id"], x["name"]) for x in node["ports"]}
    name, _, port = typed.rpartition(":")  # The controller says what is wrong with an unknown end.
    return known.get(typed) or ((name, port) if name and port else (typed, None))
