"""Runs one policy on one stream of requests, through the operations that the controller calls."""

from collections.abc import Callable, Iterable
from math import inf, nextafter
from time import thread_time

from provisioner_app.core import operations
from provisioner_app.core.decide import failover
from provisioner_app.core.decide.plan import Plan, Policy
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.simulation.runs.request_log import RequestLog
from provisioner_app.simulation.runs.tally import BIN_S, BINS, Counts, Meter, Tally
from provisioner_app.simulation.workload.timeline import (
    ARRIVAL,
    DEPARTURE,
    Outage,
    full_rate_s,
    full_revenue_per_s,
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
    log: RequestLog | None = None,
) -> Tally:
    """Offer requests to an empty network, and run every connection to its end.

    `policy` must be a new instance. `days` are those on which the requests arrive. `observe` sees
    each decision on a new request, once it is carried out. `log` follows each request to its end.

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
    agenda, clock = network.agenda, _Clock(network, policy, profit, counts, log)
    network.touched = set() if log else None
    for now, kind, number, subject in timeline(requests, outages):
        hangs_up = kind == DEPARTURE and subject.term.end_s == inf
        if agenda.next_s <= now:
            # An open-ended connection that departs now must be gone before bookings start.
            clock.run_until(nextafter(now, -inf) if hangs_up else now)
        if now > network.now:
            clock.move_to(now)
        offered.flow(offered_per_s, now)
        if kind == ARRIVAL:
            asking += 1
            offered_per_s += full_revenue_per_s(subject)
            started = thread_time()
            plan = operations.admit(network, policy, number, subject)
            cpu_s = thread_time() - started
            _count(counts, subject, plan, len(topology.between_switches(plan.path).links), cpu_s)
            if plan.refusal:
                profit.add(-plan.penalty(subject))
            elif subject.order.is_timed:
                clock.earliest_s[number] = subject.term.start_s
            if observe:
                observe(network, subject, plan)
            if log:
                log.decided(network, subject, plan)
        elif kind == DEPARTURE:
            asking -= 1
            offered_per_s -= full_revenue_per_s(subject)
            if not asking:  # Shed the rounding errors of the running sum.
                offered_per_s = 0.0
            if hangs_up and number in network.connections:
                clock.end_one(number)
        else:
            _change_links(network, policy, subject, counts)
    clock.run_until(nextafter(inf, 0))
    if log:
        log.catch_up(network)
    return Tally(profit.read(), offered.read(), counts)


class _Clock:
    """Moves the network's time along its agenda, and counts how late timed requests end."""

    def __init__(
        self,
        network: Network,
        policy: Policy,
        profit: Meter,
        counts: Counts,
        log: RequestLog | None,
    ) -> None:
        self._network, self._policy, self._profit, self._counts = network, policy, profit, counts
        self._log = log
        self.earliest_s: dict[int, float] = {}  # By id, when each timed request could have started.

    def move_to(self, time_s: float) -> None:
        """Let time pass in which nothing changes."""
        network, backups = self._network, self._network.backups
        self._profit.flow(network.revenue_per_s, time_s)
        if backups.protected:
            length_s, booked = time_s - network.now, network.calendar.scheduled
            self._counts.protected_s += length_s * len(backups.protected - booked)
            self._counts.unprotected_s += length_s * len(backups.unready - booked)
        if self._log:
            self._log.catch_up(network)
        network.now = time_s

    def run_until(self, time_s: float) -> None:
        network, agenda = self._network, self._network.agenda
        while (due_s := agenda.next_s) <= time_s:
            if due_s > network.now:
                self.move_to(due_s)
            for key in agenda.ends_by(network.now):
                if key not in self.earliest_s:
                    self.end_one(key)
                    break
            else:
                agenda.mark_done(network.now)
                operations.settle(network, self._policy, self._timed_ends())

    def end_one(self, key: int) -> None:
        """As in the paper, room is handed out after each departure, even within one instant.

        Bookings that are due at that instant wait for the last departure.
        """
        network = self._network
        if not self.earliest_s:
            operations.settle(network, self._policy, (key,))
            return
        may_start = not network.agenda.has_new_step(network.now)
        operations.settle(network, self._policy, (key, *self._timed_ends()), may_start)

    def _timed_ends(self) -> list[int]:
        """Count the timed connections that are over, and give their ids."""
        network = self._network
        over = [key for key in network.agenda.ends_by(network.now) if key in self.earliest_s]
        for key in over:
            contract = network.connections[key].contract
            delay_s = network.now - self.earliest_s.pop(key) - full_rate_s(contract)
            self._counts.delays[max(0, round(delay_s))] += 1
            if contract.transfer and not contract.transfer.is_done_by(network.now):
                self._counts.missed += 1
        return over


def _count(counts: Counts, request: Contract, plan: Plan, hops: int, cpu_s: float) -> None:
    service_class, column = request.service_class, int(request.term.start_s // BIN_S) % BINS
    counts.requests[service_class] += 1
    counts.requests_by_bin[column] += 1
    counts.cpu_s += cpu_s
    if plan.crunched:
        counts.crunched[service_class] += 1
        counts.crunched_by_bin[column] += 1
        counts.crunched_cpu_s += cpu_s
    if plan.refusal:
        counts.blocked[service_class] += 1
        counts.protected_blocked += request.protected
        counts.penalties += plan.penalty(request)
        return
    counts.protected_served += request.protected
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
    placements = operations.settle(network, policy)
    switched = {key for key, plan in placements if plan.method == failover.METHOD}
    counts.failovers += len(switched)
    counts.protected_lost_path += len(cut & network.backups.protected - switched)
    counts.cut += len(cut)
    counts.stranded += len(cut & network.recovery.waiting)
