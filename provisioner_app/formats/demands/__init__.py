"""Demand files: how much traffic each pair of nodes has, in any one unit, once or over time."""

import re
from pathlib import Path

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.formats.demands.series import DemandSeries, Matrix
from provisioner_app.formats.demands.tables import read_table
from provisioner_app.formats.files.text import naming, quoted, read_text
from provisioner_app.formats.topology import draft_from
from provisioner_app.formats.topology.demands import Demands, demand_rows
from provisioner_app.formats.topology.draft import count, listing
from provisioner_app.formats.topology.nodes import named_nodes
from provisioner_app.formats.topology.sndlib import SNDLIB_START

__all__ = ["DemandSeries", "read_demand_series", "read_demands"]

_REPETITA_START = re.compile(r"\s*DEMANDS [0-9]+\s+label\s+src\s+dest\s+bw", re.IGNORECASE)


def read_demands(path: Path, topology: Topology, warnings: list[str] | None = None) -> Matrix:
    """Weights above zero by (source, destination), from a table or a topology file with demands."""
    matrix = _only_matrix(path, topology, [] if warnings is None else warnings)
    return _with_demand(DemandSeries([matrix]), path).matrices[0]


def read_demand_series(
    path: Path, topology: Topology, warnings: list[str] | None = None
) -> DemandSeries:
    """The matrices of a file, or of a folder with a file for each. There may be only one."""
    warnings = [] if warnings is None else warnings
    if not path.is_dir():
        return _with_demand(_read_file(path, topology, warnings, by_time=True), path)
    with naming(path):
        files = [each for each in path.iterdir() if each.is_file() and each.name[0] != "."]
    files.sort(key=lambda file: re.sub("[0-9]+", lambda digits: digits[0].zfill(30), file.name))
    of_files: list[str] = []
    series = DemandSeries([_only_matrix(file, topology, of_files) for file in files])
    warnings += dict.fromkeys(of_files)
    names = listing([file.name for file in files])
    warnings.append(f"Read a demand matrix from each of {count(len(files), 'file')}: {names}.")
    return _with_demand(series, path)


def _only_matrix(path: Path, topology: Topology, warnings: list[str]) -> Matrix:
    matrices = _read_file(path, topology, warnings, by_time=False).matrices
    if len(matrices) != 1:
        raise InputError(f"expected one matrix, and found a series of {len(matrices)}", str(path))
    return matrices[0]


def _with_demand(series: DemandSeries, path: Path) -> DemandSeries:
    if not any(series.matrices):
        raise InputError("there is no demand above zero between two nodes", str(path))
    return series


def _read_file(path: Path, topology: Topology, warnings: list[str], by_time: bool) -> DemandSeries:
    text = read_text(path)
    with naming(path):
        if not (re.match(r"\s*[<{]", text) or SNDLIB_START.search(text)):
            by_position = _REPETITA_START.match(text)
            names = {str(n) if by_position else node: node for n, node in enumerate(topology.nodes)}
            return read_table(text, names, warnings, by_time)
        with draft_from(text, path.suffix) as draft:
            names = {key: node.id for key, node in named_nodes(draft).items()}
            demands = Demands(demand_rows(draft.demands, names))
        for node in (node for pair in demands for node in pair if node not in topology.nodes):
            raise InputError(f"{quoted(node)} has demands, but is not a node of the topology")
        return DemandSeries([demands])
