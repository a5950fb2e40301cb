"""Finds the links that block the requests that do not fit.

The upper bound may split a request over many paths, so it puts no price on a link that has some
room but not enough for a whole request. A run of the baseline finds such links.
"""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from provisioner_app.core.decide.plan import Plan
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.policies import policy_named
from provisioner_app.simulation.runs.jobs import BASELINE, Workload
from provisioner_app.simulation.runs.runner import run

Links = frozenset[int]  # By index.

NO_LINKS: Links = frozenset()
_HOP = 1e-6  # A small cost per hop, so that the shorter of two equal paths wins.


class BlockageJob(NamedTuple):
    workload: Workload
    days: range
    add_bps: int
    enlarged: Links

    def result(self) -> Counter[Links]:
        """The value of the blocked requests, by the set of upgrades that would admit them."""
        workload, days = self.workload, self.days
        worth: dict[Links, float] = defaultdict(float)

        def observe(network: Network, request: Contract, plan: Plan) -> None:
            if plan.refusal and (links := self._fewest_upgrades(network, request)):
                revenue = request.revenue.at(request.requested_bps) * request.term.length_s
                worth[links] += revenue + plan.penalty(request)

        requests, outages = workload.source.requests(days), workload.outages(days)
        run(workload.topology, policy_named(BASELINE.policy), requests, days, outages, observe)
        return Counter(worth)

    def _fewest_upgrades(self, network: Network, request: Contract) -> Links:
        topology, excluded = network.topology, network.excluded(request)
        lacking = [request.requested_bps - free for free in network.capacity.free_bps]
        graph = nx.Graph()
        # Of parallel links, the graph keeps the last: the one with the most free capacity.
        for link in sorted(topology.ledger_links, key=lambda link: -lacking[link.index]):
            index = link.index
            may_grow = index < len(topology.links) and index not in self.enlarged
            if index not in excluded and lacking[index] <= self.add_bps * may_grow:
                weight = (lacking[index] > 0) + _HOP
                graph.add_edge(link.source, link.target, link=index, weight=weight)
        try:
            nodes = nx.shortest_path(graph, request.source, request.destination, "weight")
        except (nx.NetworkXNoPath, nx.NodeNotFound):
            return NO_LINKS
        path = (graph.edges[ends]["link"] for ends in pairwise(nodes))
        return frozenset(link for link in path if lacking[link] > 0)
