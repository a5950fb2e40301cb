"""`provisioner simulate` as a function."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.policies import FreeLinkWeight, Solver
from provisioner_app.simulation import notation
from provisioner_app.simulation.report.csv_file import rows_of
from provisioner_app.simulation.results import report_of
from provisioner_app.simulation.runs.experiment import compare
from provisioner_app.simulation.runs.workers import dask_workers, local_workers
from provisioner_app.simulation.study import RANGES, Study
from provisioner_app.simulation.workload.traffic import SCENARIOS

Name = str | os.PathLike[str]

_FILES = {"requests", "demands", "service_classes"}
_REPEATED = {"surge", "cut", "random_cuts", "protect", "max_delay"}


def simulate(
    policies: Name | Iterable[Name] = "provisioner",
    *,
    workers: int = 1,
    scheduler: str | None = None,
    free_link_weight: FreeLinkWeight = "zero",
    solver: Solver = "builtin",
    **options: Any,
) -> list[dict[str, Any]]:
    """Compare policies, as `provisioner simulate` does. A policy is a name or a Python file.

    A name may have another capacity, as in `"baseline@1.1x"`. The result has a row for the
    baseline, one for each policy, and last the upper bound. Each row is a dictionary with the
    columns of `--csv`. For paired differences between policies, use the command's `--json`.

    `options` are the command's options for the network and the traffic, with `_` in place of `-`,
    as in `topology="edges.csv", peak_crunch=0.05`. Bad input raises `ValueError`. With several
    `workers`, call this under `if __name__ == "__main__"`.

    >>> [row["policy"] for row in simulate("sp-k1", days=1, load=0.01)]
    ['baseline', 'sp-k1', 'upper bound']
    """
    given = {name: _checked(name, value) for name, value in options.items() if value is not None}
    names = [policies] if isinstance(policies, str | os.PathLike) else policies
    contenders = notation.contenders((os.fspath(name) for name in names), free_link_weight)
    study = Study(**given)
    workload = replace(study.workload(), solver=solver)
    for warning in study.warnings:
        warnings.warn(warning, stacklevel=2)
    with dask_workers(scheduler) if scheduler else local_workers(workers) as execute:
        comparison = compare(study.calibrated(workload, execute), contenders, execute)
    return rows_of(report_of(comparison, contenders))


def _checked(name: str, value: Any) -> Any:
    """Check an option, and convert it to the type that the command line would give."""
    known = [each.name for each in fields(Study) if each.name != "warnings"]
    if name not in known:
        raise InputError(f"unknown option; choose from {', '.join(known)}", name)
    if name in RANGES:
        low, high = RANGES[name]
        is_whole = name in ("days", "seed")
        if not (isinstance(value, Integral if is_whole else Real) and low <= value <= high):
            kind = "a whole number" if is_whole else "a number"
            raise InputError(f"{value!r} is not {kind} from {low:g} to {high:g}", name)
        return (int if is_whole else float)(str(value))
    if name == "scenario" and (value := str(value).upper()) not in SCENARIOS:
        raise InputError(f"choose one of {', '.join(SCENARIOS)}", name)
    if name in _FILES:
        return Path(value)
    if name in _REPEATED:
        return (value,) if isinstance(value, str) else tuple(value)
    return bool(value) if name == "movable" else str(value)
