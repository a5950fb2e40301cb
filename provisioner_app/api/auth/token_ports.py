"""Reads the `ports` of a token: the ports and VLANs that a tenant may use."""

import re
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from provisioner_app.control.model.callers import PortGrant
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import Port, port_id
from provisioner_app.core.graph.topology import Topology
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.values.fields import Model, NodeId

_WORDS = ("untagged", "all")


def _vlans(value: object) -> list[str]:
    """Read VLAN ids and ranges from a list, or from text such as "100-199, 300"."""
    if value is None or value == []:  # An empty list looks like "no VLANs", but would grant all.
        raise InputError("it is empty; give VLANs, or leave it out for the whole port")
    entries = []
    for entry in value if isinstance(value, list) else str(value).split(","):
        text = "".join(str(entry).lower().split()).replace("\N{EN DASH}", "-")
        ids = re.fullmatch("([0-9]{1,4})(?:-([0-9]{1,4}))?", text)
        if not (1 <= int(ids[1]) <= int(ids[2] or ids[1]) <= 4094 if ids else text in _WORDS):
            expected = "an id or a range within 1-4094, untagged or all"
            raise InputError(f"{quoted(entry)} is not {expected}")
        entries.append(text)
    return entries


class PortEntry(Model):
    """Without a `node`, `port` is NODE:NAME, a node for its default port, or a name on any node."""

    node: NodeId | None = None
    port: NodeId | None = None
    vlans: Annotated[list[str], BeforeValidator(_vlans), Field(max_length=4096)] = ["all"]

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_name(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"port": value}

    def ports_in(self, topology: Topology) -> list[Port]:
        named = port_id(self.node, self.port) if self.node else self.port
        if named is None:
            raise InputError("give a port, a node or both")
        if named in topology.ports:
            return [topology.ports[named]]
        if found := [port for port in topology.named_ports if port.name == named]:
            return found
        raise InputError(f"the topology has no port {named!r}")


def grants_of(entries: Iterable[PortEntry], topology: Topology) -> list[PortGrant]:
    """One grant for each port. Several entries for the same port are merged."""
    vlans: dict[Port, list[str]] = {}
    for number, entry in enumerate(entries):
        with within(str(number)):
            for port in entry.ports_in(topology):
                vlans.setdefault(port, []).extend(entry.vlans)
    return [
        PortGrant(node=port.node, port=port.name or None, vlans=None if "all" in own else own)
        for port, own in vlans.items()
    ]
