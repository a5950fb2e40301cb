"""`provisioner simulate` as a function."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import networkx as nx

from provisioner_app.core.errors import InputError
from provisioner_app.policies import FreeLinkWeight, Solver
from provisioner_app.simulation import notation
from provisioner_app.simulation.report.csv_file import rows_of
from provisioner_app.simulation.results import report_of
from provisioner_app.simulation.runs.experiment import compare
from provisioner_app.simulation.runs.per_request import request_rows
from provisioner_app.simulation.runs.workers import dask_workers, local_workers, make_sendable
from provisioner_app.simulation.study import RANGES, Frame, Study
from provisioner_app.simulation.workload.traffic import SCENARIOS

Policy = str | os.PathLike[str] | Callable[..., Any]

_FILES = {"requests", "demands", "service_classes"}
_REPEATED = {"surge", "cut", "random_cuts", "protect", "max_delay"}


def simulate(
    policies: Policy | Iterable[Policy] | Mapping[Any, Policy] = "provisioner",
    *,
    workers: int = 1,
    scheduler: str | None = None,
    free_link_weight: FreeLinkWeight = "zero",
    solver: Solver = "builtin",
    **options: Any,
) -> list[dict[str, Any]]:
    """Compare policies, as `provisioner simulate` does.

    A policy is a name, a Python file, a function `decide(network, request)`, or a class with that
    method. A name may have another capacity, as in `"baseline@1.1x"`. To choose what the rows call
    the policies, give them as the values of a dictionary.

    The result has a row for the baseline, one for each policy, and last the upper bound. Each row
    is a dictionary with the columns of `--csv`. For paired differences between policies, use the
    command's `--json`. With the option `per_request=True`, the result instead has a row for each
    request under each policy.

    The other `options` are the command's options for the network and the traffic, with `_` in place
    of `-`, as in `topology="edges.csv", peak_crunch=0.05`. `topology` may also be a networkx graph,
    and `requests` a pandas DataFrame. Bad input raises `ValueError`.

    >>> [row["policy"] for row in simulate("sp-k1", days=1, load=0.01)]
    ['baseline', 'sp-k1', 'upper bound']
    """
    per_request = options.pop("per_request", False)
    given = {name: _checked(name, value) for name, value in options.items() if value is not None}
    if isinstance(policies, Mapping):
        contenders = notation.labelled(policies, free_link_weight)
    else:
        contenders = notation.contenders(_one_or_more(policies), free_link_weight)
    if not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"{workers!r} is not a whole number from 1 up", "workers")
    if scheduler or workers > 1:
        make_sendable(contenders)
    study = Study(**given)
    workload = replace(study.workload(), solver=solver)
    for warning in study.warnings:
        warnings.warn(warning, stacklevel=2)
    with dask_workers(scheduler) if scheduler else local_workers(int(workers)) as execute:
        workload = study.calibrated(workload, execute)
        if per_request:
            return request_rows(workload, contenders, execute)
        return rows_of(report_of(compare(workload, contenders, execute), contenders))


def _checked(name: str, value: Any) -> Any:
    """Check an option, and convert it to the type that the command line would give."""
    known = [each.name for each in fields(Study) if each.name != "warnings"]
    if name not in known:
        raise InputError(f"unknown option; choose from {', '.join(known)}, per_request", name)
    if name in RANGES:
        low, high = RANGES[name]
        is_whole = name in ("days", "seed")
        if not (isinstance(value, Integral if is_whole else Real) and low <= value <= high):
            kind = "a whole number" if is_whole else "a number"
            raise InputError(f"{value!r} is not {kind} from {low:g} to {high:g}", name)
        return (int if is_whole else float)(str(value))
    if name == "scenario" and (value := str(value).upper()) not in SCENARIOS:
        raise InputError(f"choose one of {', '.join(SCENARIOS)}", name)
    if name == "topology" and isinstance(value, nx.Graph):
        return value
    if name == "requests" and hasattr(value, "isetitem"):  # Only a DataFrame has this.
        return Frame(value)
    if name in (*_FILES, "topology") and not isinstance(value, str | os.PathLike):
        other = {"topology": " or a networkx graph", "requests": " or a DataFrame"}.get(name, "")
        raise InputError(f"give a file's name{other}, not a {type(value).__name__}", name)
    if name in _FILES:
        return Path(value)
    if name in _REPEATED:
        return _repeated(value)
    return bool(value) if name == "movable" else str(value)


def _repeated(value: Any) -> tuple[str, ...]:
    """One text or several. `{"interactive": 20}` stands for "interactive,20"."""
    if isinstance(value, Mapping):
        return tuple(f"{key},{each}" for key, each in value.items())
    return tuple(map(str, _one_or_more(value)))


def _one_or_more(value: Any) -> Iterable[Any]:
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
