"""Tells our own JSON or YAML from another program's plain lists of nodes and links.

In ours an unknown field is an error, so that a misspelt one is not lost.
"""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from provisioner_app.formats.files.table import DESTINATION_COLUMNS, SOURCE_COLUMNS
from provisioner_app.formats.topology.capacity import is_about_capacity
from provisioner_app.formats.topology.delay import is_about_delay
from provisioner_app.formats.topology.draft import Draft, Entry
from provisioner_app.formats.topology.geography import GEOGRAPHIC_AXES
from provisioner_app.formats.topology.link_data import FIELDS
from provisioner_app.formats.topology.risk_groups import is_about_risk

TOP_FIELDS = ("name", "capacity_unit", "nodes", "links")

_NODE_WIRING = ("dpid", "ovsdb", "edge_port", "prefix", "transit", "ports")
_LINK_WIRING = ("source_port", "target_port")
_NODE_FIELDS = ("id", "pos", *_NODE_WIRING)
_LINK_FIELDS = ("source", "target", "capacity", *FIELDS, *_LINK_WIRING)
_ALSO_READ = {
    *("label", "name", "x", "y", "link_ends", *SOURCE_COLUMNS, *DESTINATION_COLUMNS),
    *(axis for axes in GEOGRAPHIC_AXES for axis in axes),
}


def fields_of_another_program(top: Collection[str], draft: Draft) -> list[str]:
    """The fields that our format lacks. None are given if the file is in our format even so.

    It is if it says how real switches are wired, or has a field that is nearly one of ours.
    """
    of_nodes, of_links = _fields(draft.nodes), _fields(draft.links)
    if any(field in _NODE_WIRING for field in of_nodes) or {*_LINK_WIRING} & {*of_links}:
        return []
    others = []
    of_links = [field for field in of_links if not is_about_capacity(field)]
    for fields, ours in ((top, TOP_FIELDS), (of_nodes, _NODE_FIELDS), (of_links, _LINK_FIELDS)):
        for field in (field for field in fields if field not in ours):
            if not is_read(field) and _is_nearly(field, ours):
                return []
            others.append(field)
    return list(dict.fromkeys(others))


def _is_nearly(field: str, ours: Collection[str]) -> bool:
    names = [*ours, "bandwidth"] if "capacity" in ours else ours
    return bool(get_close_matches(field[:200], names, 1, 0.7))


def is_read(field: str) -> bool:
    """Whether the field means something in another program's file."""
    return (
        field in _ALSO_READ
        or is_about_delay(field)
        or is_about_risk(field)
        or field.endswith(("unit", "units"))
    )


def _fields(entries: Iterable[Entry]) -> list[str]:
    return list(dict.fromkeys(field for entry in entries for field in entry.fields))
