"""Checks the options of `simulate` and `plan`, and turns them into a workload."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import networkx as nx

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.service_class import PAPER_CLASSES
from provisioner_app.formats.demands import read_demand_series
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import naming, quoted
from provisioner_app.formats.service_classes import class_name, load_service_classes
from provisioner_app.formats.topology import read_graph, read_topology
from provisioner_app.formats.topology.graph import node_name
from provisioner_app.formats.trace.frame import FrameText
from provisioner_app.formats.values.durations import format_duration, parse_duration
from provisioner_app.formats.values.rates import format_rate, parse_rate
from provisioner_app.policies import FreeLinkWeight
from provisioner_app.simulation import notation
from provisioner_app.simulation.runs.calibration import fitting_size_scale, load_for_peak
from provisioner_app.simulation.runs.jobs import Workload
from provisioner_app.simulation.runs.workers import Execute
from provisioner_app.simulation.workload.demand_cycle import DemandCycle, Pair
from provisioner_app.simulation.workload.failures import Failures
from provisioner_app.simulation.workload.trace import Trace
from provisioner_app.simulation.workload.traffic import (
    DAY_S,
    FLEXIBLE_CLASS,
    LARGEST_BPS,
    MAX_DAYS,
    MAX_LOAD,
    MIX,
    SCENARIOS,
    Flexibility,
    Traffic,
)

DEFAULT_SCENARIO = "A"
DEFAULT_DAYS = 10
RANGES: dict[str, tuple[Any, Any]] = {
    "days": (1, MAX_DAYS),
    "seed": (0, 2**32 - 1),
    "peak_crunch": (0.001, 0.9),
    "load": (1e-4, MAX_LOAD),
    "size_scale": (1e-9, 1e5),
    "price_scale": (1e-9, 1e9),
    "as_transfers": (1.01, 1000),
}
_FILES_TIMES = "file"
_SCENARIO_ONLY = {
    "scenario",
    "days",
    "load",
    "size_scale",
    "peak_crunch",
    "surge",
    "demands",
    "demand_step",
    "start_within",
    "as_transfers",
    "protect",
    "max_delay",
}


@dataclass(frozen=True, eq=False)
class Frame:
    """Holds a DataFrame, which can be neither compared nor tested for truth as an option is."""

    table: Any


@dataclass(frozen=True)
class Study:
    """The command's options about the network and its traffic, under their own names."""

    topology: "str | nx.Graph[Any]" = "usnet"
    capacity: str | None = None
    capacity_unit: str | None = None
    requests: Path | Frame | None = None
    bandwidth_unit: str | None = None
    scenario: str | None = None
    days: int | None = None
    seed: int = 1
    load: float | None = None
    size_scale: float | None = None
    peak_crunch: float | None = None
    surge: tuple[str, ...] = ()
    demands: Path | None = None
    demand_step: str | None = None
    service_classes: Path | None = None
    price_scale: float = 1.0
    movable: bool = False
    start_within: str | None = None
    as_transfers: float | None = None
    cut: tuple[str, ...] = ()
    random_cuts: tuple[str, ...] = ()
    protect: tuple[str, ...] = ()
    max_delay: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        given = self._given()
        if self.requests and (clash := sorted(given.keys() & _SCENARIO_ONLY)):
            option = f"--{clash[0].replace('_', '-')}"
            raise InputError("this shapes a scenario, so it cannot go with --requests", option)
        if self.bandwidth_unit and not self.requests:
            raise InputError("this is for a trace, so it needs --requests", "--bandwidth-unit")
        if self.demand_step and not self.demands:
            raise InputError("this is for a series, so it needs --demands", "--demand-step")
        if self.load and self.peak_crunch:
            raise InputError("give --load or --peak-crunch, not both")

    def workload(self) -> Workload:
        """Read the files and build the workload. Warnings about them are added to `warnings`."""
        with within("--capacity"):
            capacity_bps = None if self.capacity is None else parse_rate(self.capacity)
        if isinstance(self.topology, str):
            found = read_topology(self.topology, capacity_bps, self.capacity_unit)
        else:
            with naming("topology"):
                found = read_graph(self.topology, capacity_bps, self.capacity_unit)
        topology, warnings, demands = found[:3]
        self.warnings.extend(warnings)
        if demands and not (self.demands or self.requests):
            self.warnings.append("The topology's demands are not used; name it in --demands too.")
        failures = self._failures(topology)
        classes = load_service_classes(self.service_classes) if self.service_classes else None
        classes = dict(classes or PAPER_CLASSES)
        if self.requests:
            trace = Trace(
                self._trace_source(self.requests, topology),
                topology,
                classes,
                self.price_scale,
                self.movable,
                self.bandwidth_unit or "",
            )
            self.warnings.extend(trace.survey.warnings)
            return Workload(topology, trace, trace.days(), failures, self.seed)
        with within("--surge"):
            surges = tuple(map(notation.surge, self.surge))
        traffic = Traffic(
            topology,
            SCENARIOS[self.scenario or DEFAULT_SCENARIO],
            self.seed,
            self.load or 1.0,
            self._size_scale(topology),
            surges,
            self._demands(self.demands, topology) if self.demands else None,
            {
                name: replace(terms, price_per_gbit=terms.price_per_gbit * self.price_scale)
                for name, terms in classes.items()
            },
            self.movable,
            self._flexibility(),
            self._protected(),
            self._max_delays_ms(topology),
        )
        return Workload(topology, traffic, range(self.days or DEFAULT_DAYS), failures, self.seed)

    def calibrated(self, workload: Workload, execute: Execute) -> Workload:
        """The workload at the load that gives the wanted peak crunch, if one is wanted."""
        traffic = workload.source
        if not (self.peak_crunch and isinstance(traffic, Traffic)):
            return workload
        load = load_for_peak(traffic, self.peak_crunch, len(workload.days), execute)
        return replace(workload, source=replace(traffic, load=load))

    def setup(
        self, workload: Workload, free_link_weight: FreeLinkWeight
    ) -> dict[str, str | int | float]:
        """The options that reproduce this run, including values that calibration chose."""
        setup: dict[str, object] = {"topology": self.topology}
        if isinstance(traffic := workload.source, Traffic):
            scenario = self.scenario or DEFAULT_SCENARIO
            setup |= {"scenario": scenario, "days": len(workload.days), "seed": self.seed}
            scales = {"load": traffic.load, "size_scale": traffic.size_scale}
            setup |= {name: value for name, value in scales.items() if value != 1}
        setup |= self._given()
        setup.pop("peak_crunch", None)
        if free_link_weight != "zero":
            setup["free_link_weight"] = free_link_weight
        if workload.solver != "builtin":
            setup["solver"] = workload.solver
        return {name: _plain(value) for name, value in setup.items()}

    def _given(self) -> dict[str, object]:
        options = [each for each in fields(self) if each.name != "warnings"]
        return {x.name: value for x in options if (value := getattr(self, x.name)) != x.default}

    def _trace_source(self, requests: Path | Frame, topology: Topology) -> Path | FrameText:
        if isinstance(requests, Path):
            return requests.absolute()
        # A graph's numbered nodes may go by their labels, while a DataFrame has their numbers.
        keys = () if isinstance(self.topology, str) else map(node_name, self.topology)
        labels = dict(zip(keys, topology.nodes, strict=False))

        def name_of(cell: object) -> str:
            name = node_name(cell)
            if isinstance(cell, str) or name not in labels:
                return str(cell) if str(cell) in topology.nodes else labels.get(name, name)
            return labels[name]

        return FrameText.of(requests.table, name_of)

    def _demands(self, path: Path, topology: Topology) -> Mapping[Pair, float] | DemandCycle:
        matrices, times_s = read_demand_series(path, topology, self.warnings)
        if not self.demand_step:
            if len(matrices) > 1:
                self.warnings.append(
                    f"Added up the {len(matrices):,} demand matrices. To follow them through time, "
                    f"give --demand-step {_FILES_TIMES if times_s else 'with a length such as 5m'}."
                )
            return _added_up(matrices)
        with within("--demand-step"):
            if len(matrices) == 1:
                raise InputError(f"{path} has only one matrix")
            if self.demand_step != _FILES_TIMES:
                if not 1 <= (step_s := parse_duration(self.demand_step)) <= MAX_DAYS * DAY_S:
                    raise InputError(f"it must be from 1 s to {MAX_DAYS:,} days")
                times_s = tuple(step_s * at for at in range(len(matrices)))
            if not times_s:
                raise InputError(f"{path} has no times; give a length such as 5m")
        cycle, days = DemandCycle(matrices, times_s), self.days or DEFAULT_DAYS
        if cycle.length_s > days * DAY_S:
            self.warnings.append(
                f"The demands last {format_duration(cycle.length_s)}, of which this run has the "
                f"first {days}d; see --days."
            )
        return cycle

    def _failures(self, topology: Topology) -> Failures:
        routes = Routes(topology)
        with within("--cut"):
            daily = tuple(notation.cut(text, routes) for text in self.cut)
        with within("--random-cuts"):
            at_random = [notation.random_cuts(x, routes.failures.all) for x in self.random_cuts]
        last_of_each_kind = {each.kind: each for each in at_random}
        return Failures(daily, tuple(last_of_each_kind.values()))

    def _protected(self) -> frozenset[str]:
        with within("--protect"):
            names = frozenset(_in_mix(name) for each in self.protect for name in each.split(","))
            if self.as_transfers and FLEXIBLE_CLASS in names:
                raise InputError("a transfer cannot be protected; leave out --as-transfers")
        return names

    def _max_delays_ms(self, topology: Topology) -> dict[str, float]:
        with within("--max-delay"):
            limits = {_in_mix(name): ms for name, ms in map(notation.max_delay, self.max_delay)}
            unknown = len(topology.without_delay) if limits else 0
            if unknown and unknown == len(topology.links):
                raise InputError("no link of the topology has a delay_ms or a length_km")
        if unknown:
            self.warnings.append(
                f"Requests with a limit on delay stay off {unknown} of the {len(topology.links)} "
                "links, whose delay is not known."
            )
        return limits

    def _flexibility(self) -> Flexibility | None:
        with within("--start-within"):
            late_s = parse_duration(self.start_within or "0")
            if late_s > MAX_DAYS * DAY_S:
                raise InputError(f"it may be at most {MAX_DAYS:,} days")
        return (
            Flexibility(late_s, self.as_transfers or 0.0) if late_s or self.as_transfers else None
        )

    def _size_scale(self, topology: Topology) -> float:
        scale = self.size_scale or (fitting_size_scale(topology) if self.peak_crunch else 1.0)
        narrow = sum(link.capacity_bps < LARGEST_BPS * scale for link in topology.links)
        if narrow:
            self.warnings.append(
                f"Requests of up to {format_rate(LARGEST_BPS * scale)} are too large for {narrow} "
                f"of the {len(topology.links)} links; see --peak-crunch and --size-scale."
            )
        return scale


def _added_up(matrices: Sequence[Mapping[Pair, float]]) -> Mapping[Pair, float]:
    if len(matrices) == 1:
        return matrices[0]
    sums: dict[Pair, float] = {}
    for matrix in matrices:
        for pair, demand in matrix.items():
            sums[pair] = sums.get(pair, 0.0) + demand
    return dict(sorted(sums.items()))


def _in_mix(text: str) -> str:
    if (name := class_name(text.strip())) not in MIX:
        raise InputError(f"a scenario's classes are {', '.join(MIX)}, not {quoted(text)}")
    return name


def _plain(value: object) -> str | int | float:
    if isinstance(value, int | float):
        return value
    return " and ".join(value) if isinstance(value, tuple) else str(value)
