"""A switch's ports in a topology file: by number or interface, and the named ones of customers."""

import re
from ipaddress import ip_network
from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import ANY_ADDRESS, TAG_TYPES, Port
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.draft import key_of
from provisioner_app.formats.values.fields import Model, NodeId, Rate, Text

MAX_PREFIXES = 16  # Per port. A connection has flows for each pair of its two ports' prefixes.
MAX_PORTS = 1000  # Per node.

_MAX_PORT = 0xFFFFFF00  # OpenFlow's OFPP_MAX.
_INTERFACE = re.compile(r"(?![-+]?[0-9.,]+$)[^\s/]{1,64}")


def parse_port(value: object) -> int | str:
    if isinstance(value, str) and re.fullmatch("[0-9]{1,10}", value):
        value = int(value)
    if type(value) is int and 1 <= value <= _MAX_PORT:
        return value
    if isinstance(value, str) and value.isprintable() and _INTERFACE.fullmatch(value.strip()):
        return value.strip()
    raise InputError(f"{quoted(value)} is neither a port number from 1, nor an interface's name")


SwitchPort = Annotated[int | str, PlainValidator(parse_port)]


def port_fields(end: str, port: int | str | None) -> dict[str, Any]:
    """The keyword argument of `Node` or `Link` for a port given by number or by interface."""
    return {f"{end}_interface" if isinstance(port, str) else f"{end}_port": port} if port else {}


def _prefix(text: str) -> str:
    try:
        if "%" in text:
            raise ValueError("leave the zone out")
        return str(ip_network(text.strip()))
    except ValueError as error:
        raise InputError(f"not a prefix such as 10.0.1.0/24 or 2001:db8::/48: {error}") from None


def _as_list(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _tpid(value: object) -> int:
    """Read a TPID in hex, by its standard's name, or in decimal as YAML libraries write it."""
    for tpid, standard in zip(TAG_TYPES, ("802.1q", "802.1ad"), strict=True):
        if str(value).strip().lower() in (f"{tpid:#x}", f"{tpid:x}", standard, str(tpid)):
            return tpid
    raise InputError(f"{quoted(value)} is neither 0x8100 (802.1Q) nor 0x88a8 (802.1ad)")


_Prefixes = Annotated[
    list[Annotated[Text, AfterValidator(_prefix)]],
    # An empty list looks like "none", but would allow all.
    Field(min_length=1, max_length=MAX_PREFIXES),
    BeforeValidator(_as_list),
]


class NamedPort(Model):
    name: Annotated[NodeId, BeforeValidator(key_of)]
    port: SwitchPort | None = None
    capacity: Rate | None = None
    prefixes: _Prefixes = list(ANY_ADDRESS)
    tpid: Annotated[int, PlainValidator(_tpid)] | None = None

    @model_validator(mode="after")
    def _prefixes_are_apart(self) -> Self:
        for one, other in combinations(map(ip_network, self.prefixes), 2):
            if one.version == other.version and one.overlaps(other):
                raise InputError(f"{one} and {other} overlap; keep the wider", "prefixes")
        return self

    def as_port(self) -> Port:
        number, interface = (0, self.port) if isinstance(self.port, str) else (self.port or 0, None)
        return Port(
            self.name, number, interface, self.capacity, tuple(self.prefixes), tpid=self.tpid
        )


def port_entry(port: Port, on_switch: int | str) -> dict[str, Any]:
    """A named port as an entry of a topology file."""
    entry: dict[str, Any] = {"name": port.name, "port": on_switch}
    if port.capacity_bps:
        entry["capacity"] = port.capacity_bps
    if port.prefixes != ANY_ADDRESS:
        entry["prefixes"] = list(port.prefixes)
    if port.tpid:
        entry["tpid"] = f"{port.tpid:#x}"
    return entry
