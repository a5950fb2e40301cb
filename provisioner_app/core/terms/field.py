"""How a field of a request is declared. The declarations themselves are on `Order`.

They are plain data. Each layer turns them into its own form, with a table that has a row for each
`Kind`:

- `formats/request.py`: the REST bodies, their OpenAPI schemas, and the stored form
- `formats/trace/cells.py`: how a trace's cell is read
- `cli/common/terms.py`: the options of `provisioner request` and `provisioner change`
- `scripts/docs/client_terms.py`: the client's types, which `make docs` writes to `client/terms.py`
"""

from enum import Enum, auto
from typing import Literal, NamedTuple


class Kind(Enum):
    """The kind of value that a field holds."""

    TEXT = auto()
    FLAG = auto()
    INTEGER = auto()
    NUMBER = auto()
    MONEY = auto()
    RATE = auto()  # In bit/s.
    VOLUME = auto()  # In bits.
    DURATION = auto()  # In seconds.
    TIME = auto()  # In seconds since 1970.
    NODE = auto()
    PORT = auto()  # The name of one of a node's ports.
    VLAN = auto()
    MATCH = auto()
    PATH = auto()  # Nodes, in order.
    NODES = auto()
    LINKS = auto()
    CURVE = auto()  # Points of rate and revenue per second.

    @property
    def is_list(self) -> bool:
        return self in (Kind.PATH, Kind.NODES, Kind.LINKS, Kind.CURVE)


class Field(NamedTuple):
    """The declaration of one field of a request.

    help: The description in OpenAPI and in the command's help.
    option: The command's option, if that is not the field's name with hyphens.
    at_least, at_most: The bounds of an INTEGER or a NUMBER, or of a list's length.
    affects: What the tariff must work out again when the field changes.
    echo: If set, a connection repeats the field under the same name, and `provisioner show` lists
        it under Limits in these words, with the value in place of {}.
    """

    kind: Kind
    help: str
    option: str = ""
    at_least: float | None = None
    at_most: float | None = None
    affects: Literal["routing", "pricing", "packets"] | None = None
    echo: str = ""
