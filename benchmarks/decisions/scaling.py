"""How decision time and memory grow with the number of connections.

    python -m benchmarks.decisions.scaling [--requests 3000] [--policy provisioner ...]

Requests are the paper's. Links are sized so that each number of connections fills the network, and
one request in ten is crunched. The large graph is topohub's Gabriel graph of 500 nodes; its
shortest paths are found as they are needed, and that time counts.
"""

import pickle
import tracemalloc
from collections import deque
from heapq import heappop, heappush
from itertools import count
from statistics import fmean, median

import click
import topohub

from benchmarks.decisions.timing import Stopwatch, percentile, precompute_paths, print_markdown
from provisioner_app.core import operations
from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.core.terms.term import Term
from provisioner_app.formats.topology import load_topology, topology_from_document
from provisioner_app.policies import policy_named, warm_up
from provisioner_app.simulation.runs.jobs import Capacity
from provisioner_app.simulation.workload.traffic import Scenario, Traffic

ONE_IN = 10  # Of requests, so many for each that is crunched.


class Crunch:
    """A network held in a crunch: `ONE_IN` connections end for each request that is crunched."""

    def __init__(self, topology: Topology, policy: Policy) -> None:
        self.network, self.policy = Network(topology), policy
        self._requests = Traffic(topology, Scenario(1, 1)).requests(count())
        self._ends: list[tuple[float, int]] = []

    def fill(self) -> None:
        """Admit, with no departures, until one request in `ONE_IN` is crunched."""
        lately: deque[bool] = deque(maxlen=10 * ONE_IN)
        while sum(lately) < 10:
            lately.append(self._admit())

    def churn(self, requests: int) -> None:
        for _ in range(requests):
            for _ in range(ONE_IN if self._admit() else 0):
                self.network.now, key = heappop(self._ends)
                operations.release(self.network, self.policy, [key])

    def _admit(self) -> bool:
        key, request = self.network.demand.count, next(self._requests)
        request = request._replace(term=Term.of(self.network.now, request.term.length_s))
        plan = operations.admit(self.network, self.policy, key, request)
        if plan.served:
            heappush(self._ends, (request.term.end_s, key))
        return plan.crunched


def sized_for(topology: Topology, connections: int) -> Topology:
    """With the link capacity at which about so many connections fill the network."""
    for _ in range(3):
        trial = Crunch(topology, policy_named("baseline"))
        trial.fill()
        scale = connections / len(trial.network.connections)
        topology = Capacity(factor=scale).applied_to(topology)
    return topology


def memory_bytes(network: Network) -> int:
    """What the connections, the ledger, the CAG and the registry take, built anew."""
    stored = pickle.dumps([*network.connections.values()])
    again = Network(network.topology)
    tracemalloc.start()
    again.put_all(pickle.loads(stored))
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return size


def row(topology: Topology, requests: int, name: str) -> list[str]:
    crunch, watch = Crunch(topology, policy_named(name)), Stopwatch()
    crunch.fill()
    crunch.churn(requests)
    crunch.policy = watch.around(crunch.policy)
    crunch.churn(requests)
    network, crunched = crunch.network, watch.crunched
    return [
        name,
        f"{topology.name}, {topology.links[0].capacity_bps / GBIT:,.0f} Gbit/s",
        f"{len(network.connections):,}",
        f"{len(crunched):,}",
        *(f"{each * 1e3:.2f}" for each in (fmean(crunched), median(crunched))),
        f"{percentile(crunched, 0.99) * 1e3:.1f}",
        f"{fmean(watch.fitting) * 1e3:.3f}",
        f"{fmean(watch.upgrades) * 1e3:.3f}",
        f"{memory_bytes(network) / 1e6:.2f}",
    ]


@click.command(help=__doc__)
@click.option("--requests", default=3000, type=click.IntRange(100), help="Timed at each size.")
@click.option("--policy", "policies", multiple=True, default=["provisioner", "priced"])
@click.option("--large", default=20_000, type=click.IntRange(0), help="On 500 nodes; 0 to skip.")
def main(requests: int, policies: tuple[str, ...], large: int) -> None:
    warm_up()
    usnet = load_topology("usnet")
    sizes = [(usnet, connections) for connections in (300, 1000, 3000)]
    if large:
        gabriel = topology_from_document(topohub.get("gabriel/500/0"), 100 * GBIT)
        gabriel.name = "500 nodes"
        sizes.append((gabriel, large))
    sized = [sized_for(*size) for size in sizes]
    precompute_paths(10)
    print_markdown(
        [
            *("policy", "network", "connections", "crunched"),
            *("crunched: mean, ms", "median", "99th percentile"),
            *("fits, ms", "departure, ms", "memory, MB"),
        ],
        (row(topology, requests, name) for name in policies for topology in sized),
    )


if __name__ == "__main__":
    main()
