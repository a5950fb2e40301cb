"""Limits on delay and pairs of paths, against a search of every path on small random networks.

The networks have 6 to 10 nodes and three risk groups, and are filled until requests are blocked.
Each request then gets a limit on delay that is up to three times the least delay between its ends.
"""

from collections import Counter
from collections.abc import Iterator
from random import Random

import click
import networkx as nx

from benchmarks.decisions.optimality_gap import Optimum, gap
from benchmarks.decisions.timing import State, print_markdown
from provisioner_app.core.graph.constraints import UNCONSTRAINED, Budget, Constraints
from provisioner_app.core.graph.topology import Link, Node, Path, Topology
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.operations import admit
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT, Price
from provisioner_app.policies import policy_named
from provisioner_app.policies.throttler import Throttler
from tests.support.networks import all_paths

POLICIES = ("provisioner", "lp-k10", "sp-k10", "priced", "exact")
REQUESTS_PER_NETWORK = 10
AT_ANY_COST = Price(1e6)


def random_topology(draw: Random) -> Topology:
    size = draw.randint(6, 10)
    graph = nx.cycle_graph(size)
    graph.add_edges_from(draw.sample(list(nx.non_edges(graph)), draw.randint(2, size)))
    groups = {name: draw.sample(list(graph.edges), draw.randint(2, 3)) for name in "xyz"}
    links = [
        Link(
            *map(str, edge),
            draw.choice([10, 20]) * GBIT,
            delay_ms=draw.randint(1, 10),
            risk_groups=tuple(name for name in groups if edge in groups[name]),
        )
        for edge in graph.edges
    ]
    return Topology([Node(str(node)) for node in graph], links)


def states(seeds: range, protected_share: float) -> Iterator[State]:
    """Full networks, in which this share of the requests was protected, and requests to them."""
    for seed in seeds:
        draw = Random(seed)
        network, policy = Network(random_topology(draw)), policy_named("provisioner")
        for key in range(1, draw.randint(10, 60)):
            protected = draw.random() < protected_share
            admit(network, policy, key, _request(draw, network)._replace(protected=protected))
        for _ in range(REQUESTS_PER_NETWORK):
            request, delays = _request(draw, network), network.topology.delays_ns
            paths = all_paths(network, request.source, request.destination)
            least = min(sum(delays[link] for link in path.links) for path in paths)
            limit = Budget(round(least * draw.uniform(1, 3)), delays)
            yield network, request._replace(constraints=Constraints(budgets=(limit,)))


def _request(draw: Random, network: Network) -> Contract:
    ends, rate_bps = draw.sample(list(network.topology.nodes), 2), draw.randint(1, 6) * GBIT
    min_bps = round(rate_bps * draw.choice([0.3, 0.5, 1]))
    return Contract(*ends, rate_bps, min_bps, Price(draw.uniform(1, 10)))


def paths_within_limit(network: Network, request: Contract) -> list[Path]:
    paths = all_paths(network, request.source, request.destination)
    return [path for path in paths if request.constraints.allow(path)]


class Exhaustive(Optimum):
    def at(self, rate_bps: int) -> float | None:
        throttler = Throttler(self.state[0], "builtin")
        found = (throttler.cheapest(path, rate_bps) for path in paths_within_limit(*self.state))
        return min((each.loss_per_s for each in found if each), default=None)


def has_a_pair(network: Network, request: Contract) -> bool:
    """Tries every two paths against the rule for backups, without the ledger's sums."""
    hitting, paths = network.routes.failures.hitting, paths_within_limit(network, request)
    spare = [link.capacity_bps - request.min_bps for link in network.topology.links]
    moved: list[Counter[int]] = [Counter() for _ in spare]
    for each in network.connections.values():
        _count(each, hitting(each.path), spare, moved)
    for path in paths:
        if all(max(moved[link].values(), default=0) <= spare[link] for link in path.links):
            failures = hitting(path)
            for backup in paths:
                fits = (moved[x][each] <= spare[x] for x in backup.links for each in failures)
                if failures.isdisjoint(hitting(backup)) and all(fits):
                    return True
    return False


def _count(
    connection: Connection, failures: frozenset[int], spare: list[int], moved: list[Counter[int]]
) -> None:
    for link in connection.path.links:
        spare[link] -= connection.contract.min_bps
    for link in connection.backup_path.links:
        moved[link].update(dict.fromkeys(failures, connection.contract.min_bps))


def delay_outcomes(policy: str, sample: list[State]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for network, request in sample:
        plan = policy_named(policy).decide(network, request)
        paths = paths_within_limit(network, request)
        if any(network.capacity.room_on(path) >= request.requested_bps for path in paths):
            counts["with room"] += 1
            counts["of them not served"] += not plan.served
        counts["over the limit"] += bool(plan.path.links) and plan.path not in paths
    return counts


def pair_outcomes(sample: list[State], with_limits: bool) -> Counter[str]:
    counts: Counter[str] = Counter()
    for network, request in sample:
        limits = request.constraints if with_limits else UNCONSTRAINED
        request = request._replace(protected=True, revenue=AT_ANY_COST, constraints=limits)
        policy, exists = policy_named("provisioner"), has_a_pair(network, request)
        plan, alone = policy.plan_for(network, request), policy.decide(network, request)
        counts["have a pair"] += exists
        counts["not on the first path"] += plan.served and plan.path != alone.path
        counts["missed"] += exists and not plan.served
        counts["served wrongly"] += plan.served and not exists
    return counts


@click.command(help=__doc__)
@click.option("--networks", default=1000, type=click.IntRange(1))
def main(networks: int) -> None:
    sample = list(states(range(networks), protected_share=0))
    print(f"{len(sample):,} requests with a limit on delay:")
    outcomes = {name: delay_outcomes(name, sample) for name in POLICIES}
    print_markdown(["policy", *outcomes["exact"]], ([x, *outcomes[x].values()] for x in POLICIES))

    crunched = (x for x in sample if not x[0].path_with_room(x[1], x[1].requested_bps))
    optima = [Exhaustive(x) for x in crunched if Exhaustive(x).at(x[1].min_bps) is not None]
    print(f"\nThe {len(optima):,} crunched requests that some throttles would serve:")
    plans = {x: [policy_named(x).decide(*each.state) for each in optima] for x in POLICIES}
    print_markdown(
        ["policy", "cheapest set", "a dearer set", "no set", "extra loss", "hops"],
        ([name, *gap(plans[name], [*optima])] for name in POLICIES),
    )

    sample = list(states(range(networks), protected_share=0.5))
    print(f"\n{len(sample):,} protected requests that pay any cost:")
    pairs = {x: pair_outcomes(sample, x == "with") for x in ("without", "with")}
    print_markdown(["limit on delay", *pairs["with"]], ([x, *pairs[x].values()] for x in pairs))


if __name__ == "__main__":
    main()
