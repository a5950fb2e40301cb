"""A run split into independent jobs, so that any number of workers gets the same answer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.contract import Contract
from provisioner_app.custom.loading import Source as Code
from provisioner_app.custom.loading import load_policy
from provisioner_app.formats.values.rates import format_rate
from provisioner_app.policies import FreeLinkWeight, Solver, warm_up
from provisioner_app.simulation.runs.bound import Shortfall, shortfall
from provisioner_app.simulation.runs.request_log import RequestLog
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.runs.tally import Tally
from provisioner_app.simulation.workload.failures import Failures
from provisioner_app.simulation.workload.timeline import Outage, as_rigid


class Capacity(NamedTuple):
    """Other capacities for a topology: `bps` on every link, or else its own times `factor`."""

    bps: int | None = None
    factor: float = 1.0

    def applied_to(self, topology: Topology) -> Topology:
        return topology.with_capacities(
            lambda link: self.bps or max(1, round(link.capacity_bps * self.factor))
        )

    def __str__(self) -> str:
        if self.bps is None:
            return f"{self.factor:g}x"
        return format_rate(self.bps).replace(" ", "").replace("bit/s", "bps")


class Contender(NamedTuple):
    """A policy by name, on the topology as it is or with other capacities.

    `source` is a user's file or function, which is sent to the workers. `label` is what the results
    call it, if the user chose that.
    """

    policy: str
    capacity: Capacity | None = None
    free_link_weight: FreeLinkWeight = "zero"
    source: Code = None
    label: str | None = None

    @property
    def is_rigid(self) -> bool:
        """The baseline neither throttles nor lets requests wait."""
        return self.policy == "baseline" and not self.source

    def __str__(self) -> str:
        if self.label is not None:
            return self.label
        return f"{self.policy}@{self.capacity}" if self.capacity else self.policy


BASELINE = Contender("baseline")


class Source(Protocol):
    """Where requests come from: `Traffic` or a `Trace`."""

    def requests(self, days: range) -> Iterable[Contract]: ...

    def blocks(self, days: range) -> Iterable[range]:
        """The ranges of days that can run independently, each starting on an empty network."""

    def size(self, days: range) -> tuple[float, float]:
        """About how many requests there are, and over how many seconds."""


@dataclass(frozen=True)
class Workload:
    """All that happens to a network, whatever its policy. `seed` is for failures and sampling."""

    topology: Topology
    source: Source
    days: range
    failures: Failures = Failures()  # noqa: RUF009
    seed: int = 1
    solver: Solver = "builtin"

    def outages(self, days: range) -> Iterator[Outage]:
        return self.failures.outages(days, self.seed)


class PolicyJob(NamedTuple):
    workload: Workload
    days: range
    contender: Contender

    def result(self, log: RequestLog | None = None) -> Tally:
        workload, days, (name, capacity, weight, source, _) = self
        topology = capacity.applied_to(workload.topology) if capacity else workload.topology
        requests = workload.source.requests(days)
        if self.contender.is_rigid:
            requests = as_rigid(requests)
        else:
            warm_up()  # Otherwise the solver's import would count as decision time.
        policy = load_policy(name, weight, workload.solver, source)
        return run(topology, policy, requests, days, workload.outages(days), log=log)


class BoundJob(NamedTuple):
    workload: Workload
    days: range
    step_s: float

    def result(self) -> Shortfall:
        workload, days, step_s = self
        requests, outages = as_rigid(workload.source.requests(days)), workload.outages(days)
        return shortfall(workload.topology, requests, days, outages, step_s, workload.seed)


class Job(Protocol):
    """Anything that a worker can be sent."""

    def result(self) -> object: ...
