"""Demand matrices: how much traffic each pair of nodes has, in any one unit."""

import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from provisioner_app.core.errors import InputError
from provisioner_app.core.topology import Topology
from provisioner_app.formats.documents import within
from provisioner_app.formats.table import REMARK_COLUMNS, Table, column_name
from provisioner_app.formats.text import at_line, naming, quoted, read_text
from provisioner_app.formats.topology import Demands, demands_in, draft_from
from provisioner_app.formats.topology.draft import Draft, Entry, key_of
from provisioner_app.formats.topology.nodes import named_nodes
from provisioner_app.formats.topology.sndlib import SNDLIB_START

_SOURCE = {"source", "src", "from", "origin"}
_DESTINATION = {"destination", "dst", "to", "target"}


def read_demands(path: Path, topology: Topology) -> Demands:
    """Weights above zero by (source, destination), from CSV or a topology file with demands."""
    text = read_text(path)
    with naming(path):
        if re.match(r"\s*[<{]", text) or SNDLIB_START.search(text):
            with draft_from(text, path.suffix) as draft:
                demands = demands_in(draft, {k: node.id for k, node in named_nodes(draft).items()})
            for node in (node for pair in demands for node in pair if node not in topology.nodes):
                raise InputError(f"{quoted(node)} has demands, but is not a node of the topology")
        else:
            names = {node: node for node in topology.nodes}
            demands = demands_in(Draft(demands=list(_from_csv(text, names))), names)
        if not demands:
            raise InputError("there is no demand above zero between two nodes")
        return demands


def _from_csv(text: str, names: Mapping[str, str]) -> Iterator[Entry]:
    folded = {name.casefold() for name in names}

    def is_header(cells: list[str]) -> bool:
        known = [key_of(cell).casefold() in folded for cell in cells]
        return bool(_ends(cells)) or (sum(known) >= 2 and not known[0])

    expected = "the header source,destination,demand or an empty cell and then nodes"
    table = Table(io.StringIO(text), is_header, expected)
    ends = _ends(table.header)
    return _from_list(table, *ends) if ends else _from_matrix(table, names)


def _ends(header: list[str]) -> tuple[int, int] | None:
    names = [column_name(cell) for cell in header]
    sources = [column for column, name in enumerate(names) if name in _SOURCE]
    targets = [column for column, name in enumerate(names) if name in _DESTINATION]
    return (sources[0], targets[0]) if sources and targets else None


def _from_list(table: Table, source: int, target: int) -> Iterator[Entry]:
    others = [
        column
        for column, name in enumerate(map(column_name, table.header))
        if name and name not in REMARK_COLUMNS and column not in (source, target)
    ]
    if len(others) != 1:
        raise at_line(table.header_line, "expected three columns: source, destination and demand")
    table.learn_decimal_mark(others)
    for line, cells in table.rows:
        with within(line):
            value = table.number(cells[others[0]])
        yield Entry({"source": cells[source], "target": cells[target], "value": value}, line)


def _from_matrix(table: Table, names: Mapping[str, str]) -> Iterator[Entry]:
    headings = enumerate(map(key_of, table.header))
    columns = {
        column: name
        for column, name in headings
        if column and name and (name in names or column_name(name) not in REMARK_COLUMNS)
    }
    if len(set(columns.values())) < len(columns):
        raise at_line(table.header_line, "a node heads two columns")
    table.learn_decimal_mark(columns)
    seen = set()
    for line, cells in table.rows:
        if (source := cells[0].strip()) in seen:
            raise at_line(line, f"{quoted(source)} heads two rows")
        seen.add(source)
        for column, target in columns.items():
            with within(line):
                value = 0.0 if cells[column].strip() in ("", "-") else table.number(cells[column])
            yield Entry({"source": source, "target": target, "value": value}, line)
