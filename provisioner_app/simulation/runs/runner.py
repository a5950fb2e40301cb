"""Runs one policy on one stream of requests, through the operations that the controller calls."""

from collections.abc import Callable, Iterable
from math import inf
from time import thread_time

from provisioner_app.core import operations
from provisioner_app.core.decide.plan import Plan, Policy
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.simulation.runs.tally import BIN_S, BINS, Counts, Meter, Tally
from provisioner_app.simulation.workload.timeline import (
    ARRIVAL,
    DEPARTURE,
    Outage,
    full_rate_s,
    timeline,
)

Observer = Callable[[Network, Contract, Plan], None]


def run(
    topology: Topology,
    policy: Policy,
    requests: Iterable[Contract],
    days: range,
    outages: Iterable[Outage] = (),
    observe: Observer | None = None,
) -> Tally:
    """Offer requests to an empty network, and run every connection to its end.

    `policy` must be a new instance. `days` are those on which the requests arrive. `observe` sees
    each decision on a new request, once it is carried out.

    >>> from provisioner_app.formats.topology import load_topology
    >>> from provisioner_app.policies import policy_named
    >>> from provisioner_app.simulation.workload.traffic import SCENARIOS, Traffic
    >>> usnet, days = load_topology("usnet"), range(1)
    >>> requests = Traffic(usnet, SCENARIOS["B"]).requests(days)
    >>> tally = run(usnet, policy_named("baseline"), requests, days)
    >>> bool(0 < tally.profit.sum() < tally.offered.sum())
    True
    """
    network = Network(topology)
    profit, offered, counts = Meter(days), Meter(days), Counts()
    offered_per_s, asking = 0.0, 0
    timed = _Timed(network, policy, profit, counts)
    for now, kind, number, subject in timeline(requests, outages):
        if network.calendar.first_due_s <= now:
            timed.run_until(now, inclusive=kind != DEPARTURE)
        profit.flow(network.revenue_per_s, now)
        offered.flow(offered_per_s, now)
        network.now = now
        if kind == ARRIVAL:
            asking += 1
            offered_per_s += subject.revenue.at(subject.requested_bps)
            started = thread_time()
            plan = operations.admit(network, policy, number, subject)
            cpu_s = thread_time() - started
            _count(counts, subject, plan, len(topology.trunk(plan.path).links), cpu_s)
            if plan.refusal:
                profit.add(-plan.penalty(subject))
            elif plan.start_s is not None:
                timed.earliest_s[number] = subject.start_s
            if observe:
                observe(network, subject, plan)
        elif kind == DEPARTURE:
            asking -= 1
            offered_per_s -= subject.revenue.at(subject.requested_bps)
            if not asking:  # Shed the rounding errors of the running sum.
                offered_per_s = 0.0
            if number in network.connections and (subject.asked_s is None or subject.open_ended):
                timed.release(number)
        else:
            _change_links(network, policy, subject, counts)
    timed.run_until(inf, inclusive=False)
    return Tally(profit.read(), offered.read(), counts)


class _Timed:
    """Follows the calendar between the timeline's events, and counts how late requests end."""

    def __init__(self, network: Network, policy: Policy, profit: Meter, counts: Counts) -> None:
        self._network, self._policy, self._profit, self._counts = network, policy, profit, counts
        self.earliest_s: dict[int, float] = {}  # By id, when each booking could have started.
        self._done_s = -inf  # What is overdue is tried again by whatever may let it start.

    def run_until(self, time_s: float, inclusive: bool) -> None:
        network, calendar = self._network, self._network.calendar
        while (due_s := max(network.now, calendar.next_due(self._done_s))) <= time_s:
            if due_s == time_s and not inclusive:
                break
            self._profit.flow(network.revenue_per_s, due_s)
            network.now = due_s
            self._done_s = due_s
            self._count_ends()
            operations.settle(network, self._policy)

    def release(self, key: int) -> None:
        """A booking that is due now waits for all of this instant's departures."""
        network = self._network
        network.remove(key)
        is_due = network.calendar.next_due(self._done_s) <= network.now
        if is_due:
            self._count_ends()
        operations.settle(network, self._policy, with_bookings=not is_due)

    def _count_ends(self) -> None:
        network = self._network
        for key in network.calendar.due_by(network.now):
            contract = network.connections[key].contract
            if (contract.end_s or inf) <= network.now:
                earliest_s = self.earliest_s.pop(key, contract.start_s)
                delay_s = network.now - earliest_s - full_rate_s(contract)
                self._counts.delays[max(0, round(delay_s))] += 1
                if contract.transfer and not contract.transfer.is_done_by(network.now):
                    self._counts.missed += 1


def _count(counts: Counts, request: Contract, plan: Plan, hops: int, cpu_s: float) -> None:
    service_class, column = request.service_class, int(request.start_s // BIN_S) % BINS
    counts.requests[service_class] += 1
    counts.requests_by_bin[column] += 1
    counts.cpu_s += cpu_s
    if plan.crunched:
        counts.crunched[service_class] += 1
        counts.crunched_by_bin[column] += 1
        counts.crunched_cpu_s += cpu_s
    if plan.refusal:
        counts.blocked[service_class] += 1
        counts.penalties += plan.penalty(request)
        return
    counts.hops += hops
    counts.throttles += len(plan.throttles)
    counts.moves += len(plan.moves)
    if plan.crunched:
        counts.crunched_served[service_class] += 1
        counts.crunched_hops += hops
        counts.methods[plan.method] += 1


def _change_links(network: Network, policy: Policy, down: frozenset[int], counts: Counts) -> None:
    cut = {connection.id for connection in network.crossing(down)}
    network.set_link_states(down)
    operations.settle(network, policy)
    counts.cut += len(cut)
    counts.stranded += len(cut & network.recovery.waiting)
