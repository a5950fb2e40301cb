"""What the benchmarks of decisions share: crunched states from a simulation, and a stopwatch."""

import resource
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from time import process_time
from typing import TypeVar

from provisioner_app.core.decide.plan import Plan, Policy
from provisioner_app.core.graph.constraints import (
    AllowedPaths,
)
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.formats.topology import load_topology
from provisioner_app.policies import policy_named
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.workload.traffic import SCENARIOS, Traffic

T = TypeVar("T")
State = tuple[Network, Contract]


def timed(work: Callable[..., T], *arguments: object) -> tuple[T, float]:
    """The result, and the CPU seconds that it took here and in any process started for it."""

    def children() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    others, started = children(), process_time()
    result = work(*arguments)
    return result, process_time() - started + children() - others


@dataclass
class Stopwatch:
    """CPU seconds of each call into a policy."""

    crunched: list[float] = field(default_factory=list)
    fitting: list[float] = field(default_factory=list)
    upgrades: list[float] = field(default_factory=list)
    top_ups: list[float] = field(default_factory=list)

    def around(self, policy: Policy) -> Policy:
        def decide(network: Network, request: Contract) -> Plan:
            plan, seconds = timed(policy.decide, network, request)
            (self.crunched if plan.crunched else self.fitting).append(seconds)
            return plan

        def upgrade(network: Network) -> dict[int, int]:
            rates, seconds = timed(policy.upgrade, network)
            self.upgrades.append(seconds)
            return dict(rates)

        def top_up(network: Network) -> dict[int, int]:
            assert policy.top_up
            rates, seconds = timed(policy.top_up, network)
            self.top_ups.append(seconds)
            return dict(rates)

        return Policy(policy.name, decide, upgrade, top_up if policy.top_up else None)

    @property
    def per_request_s(self) -> float:
        """All of the policy's work, upgrades included, shared among the requests."""
        decisions = self.crunched + self.fitting
        return (sum(decisions) + sum(self.upgrades) + sum(self.top_ups)) / len(decisions)


def precompute_paths(*ks: int) -> None:
    """List USNet's k shortest paths beforehand, as the paper allows."""
    routes = Routes(load_topology("usnet"))
    for k in ks:
        for ends in permutations(routes.topology.nodes, 2):
            routes.k_shortest(AllowedPaths(*ends), k)


def simulate(scenario: str, days: int, policy: Policy) -> None:
    usnet = load_topology("usnet")
    run(usnet, policy, Traffic(usnet, SCENARIOS[scenario]).requests(range(days)), range(days))


def crunched_states(scenario: str, days: int, count: int) -> list[State]:
    """Up to `count` crunched requests, evenly spread, each with the network that it met."""
    policy, states = policy_named("provisioner"), []

    def decide(network: Network, request: Contract) -> Plan:
        plan = policy.decide(network, request)
        if plan.crunched:
            states.append((network.copy(), request))
        return plan

    simulate(scenario, days, policy._replace(decide=decide))
    count = min(count, len(states))
    return [states[number * len(states) // count] for number in range(count)]


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def print_markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("", "| " + " | ".join(header) + " |", "|---" * len(header) + "|", sep="\n")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
