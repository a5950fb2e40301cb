"""From a draft's nodes to named, checked ones."""

import re
from collections import Counter
from collections.abc import Mapping
from ipaddress import IPv4Network
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Node
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.draft import Draft, count, key_of, listing
from provisioner_app.formats.topology.geography import position
from provisioner_app.formats.topology.ports import MAX_PORTS, NamedPort, SwitchPort, port_fields
from provisioner_app.formats.values.fields import Model, Text, validate

MAX_NODES = 65_535  # As many as there are default prefixes.

_SERIAL_NUMBER = re.compile(r"n?[0-9]+")
_HEX_DPID = re.compile(
    r"0x[0-9a-f]{1,16}|[0-9a-f]{16}|(?:[0-9a-f]{2}:){7}[0-9a-f]{2}", re.IGNORECASE
)
_OVSDB = re.compile(r"unix:.+|(?:tcp|ssl):(?:[\w.-]+|\[[\w:.%]+\]):(?P<port>[0-9]{1,5})")


def _dpid(value: object) -> object:
    if not isinstance(value, str):
        return value
    if not _HEX_DPID.fullmatch(value):
        raise InputError(f"{quoted(value)} is not a number, 0x and hex digits, or 16 hex digits")
    return int(value.replace(":", ""), 16)


def _ovsdb(address: str) -> str:
    found = _OVSDB.fullmatch(address)
    if not found or not 0 < int(found["port"] or 1) < 65536:
        raise InputError(f"{quoted(address)} is not unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT")
    return address


def _prefix(text: str) -> str:
    try:
        return str(IPv4Network(text))
    except ValueError as error:
        raise InputError(f"not an IPv4 prefix such as 10.0.1.0/24: {error}") from None


class _Node(Model):
    id: Text
    dpid: Annotated[int, Field(ge=1, lt=2**64, strict=True), BeforeValidator(_dpid)] | None = None
    edge_port: SwitchPort | None = None
    prefix: Annotated[Text, AfterValidator(_prefix)] | None = None
    ovsdb: Annotated[Text, AfterValidator(_ovsdb)] | None = None
    pos: tuple[float, float] | None = None
    transit: StrictBool | None = None
    ports: Annotated[list[NamedPort], Field(max_length=MAX_PORTS)] | None = None


def named_nodes(draft: Draft) -> dict[str, Node]:
    """The nodes, by the id that the file's links and demands use for each."""
    if not 0 < len(draft.nodes) <= MAX_NODES:
        raise InputError(f"a topology has 1 to {MAX_NODES:,} nodes, not {len(draft.nodes):,}")
    keys = _keys(draft)
    nodes = {}
    for key, name, (fields, place) in zip(keys, _names(draft, keys), draft.nodes, strict=True):
        if draft.foreign:
            wiring = {field: fields[field] for field in _Node.model_fields if field in fields}
            for ambiguous in ("transit", "ports"):  # Other programs mean other things by them.
                wiring.pop(ambiguous, None)
            fields = wiring | {"pos": position(fields)}
        with within(place):
            node = validate(_Node, {**fields, "id": name})
        stated = node.model_dump(exclude_none=True, exclude={"edge_port", "ports"})
        stated["ports"] = tuple(each.as_port() for each in node.ports or ())
        stated["ports_only"] = bool(node.ports) and not (node.edge_port or node.prefix)
        nodes[key] = Node(**stated, **port_fields("edge", node.edge_port))
    unplaced = [node.id for node in nodes.values() if node.pos is None]
    if unplaced and draft.has_positions and (draft.foreign or len(unplaced) < len(nodes)):
        draft.warnings.append(
            f"Kept {count(len(unplaced), 'node')} without coordinates: {listing(unplaced)}."
        )
    return nodes


def _keys(draft: Draft) -> list[str]:
    keys: dict[str, None] = {}
    for fields, place in draft.nodes:
        with within(place), within("id"):
            if fields.get("id") is None:
                raise InputError("this field is required")
            if (key := key_of(fields["id"])) in keys:
                raise InputError(f"the node {quoted(key)} is given twice")
        keys[key] = None
    return list(keys)


def _names(draft: Draft, keys: list[str]) -> list[str]:
    """The nodes' names: their labels if the ids are only serial numbers, or else the ids."""
    if not draft.foreign or not all(map(_SERIAL_NUMBER.fullmatch, keys)):
        return keys
    labels = [_label(node.fields) for node in draft.nodes]
    if not any(labels):
        return keys
    if unlabelled := [key for key, label in zip(keys, labels, strict=True) if not label]:
        draft.warnings.append(
            f"Named {count(len(unlabelled), 'node')} without a label by id: {listing(unlabelled)}."
        )
    names = [label or key for key, label in zip(keys, labels, strict=True)]
    taken, renamed = Counter(names), []
    for index, (key, name) in enumerate(zip(keys, names, strict=True)):
        if taken[name] > 1:
            while name in taken:
                name = f"{name}_{key}"
            names[index], taken[name] = name, 1
            renamed.append(name)
    if renamed:
        draft.warnings.append(
            f"Added the id to the names of {len(renamed)} nodes whose labels repeat: "
            f"{listing(renamed)}."
        )
    return names


def _label(fields: Mapping[str, Any]) -> str:
    label = fields.get("label", fields.get("name"))
    return key_of(" ".join(str(label).split())) if isinstance(label, str | int) else ""
