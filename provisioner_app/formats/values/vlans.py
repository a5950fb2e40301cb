"""The VLAN at one end of a circuit, as people write it."""

import re

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import Vlan


def parse_vlan(value: object) -> Vlan:
    """A VLAN id, or "untagged", "all" or "auto".

    >>> parse_vlan("100"), parse_vlan("Untagged")
    (100, 'untagged')
    """
    if isinstance(value, str):
        value = value.strip().lower()
        value = int(value) if re.fullmatch("[0-9]{1,4}", value) else value
    if value == "any":  # It means "all" in some controllers, and "auto" in others.
        raise InputError('say "all" for the whole port, or "auto" to be given a free id')
    if value in ("untagged", "all", "auto") or (type(value) is int and 1 <= value <= 4094):
        return value
    raise InputError('expected an id from 1 to 4094, "untagged", "all" or "auto"')
