"""What a request will cost when bookings run during its term.

A policy judges a request on one instant. Without this check, a caller could book the free room,
take the same room again now, and so have more expensive connections throttled at no charge.

The cost is added up over time, so a request costs the same whole as in pieces.
"""

from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from math import inf

from provisioner_app.core.decide.plan import Plan, Policy, affordable_loss
from provisioner_app.core.decide.throttling import Piece, pieces_of
from provisioner_app.core.ledger.cag import vertex_of
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule.effort import Effort
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT

_PATHS_TRIED = 3
_STEPS_PER_CONNECTION = 4


def plan_beside_bookings(
    network: Network, policy: Policy, request: Contract, effort: Effort | None = None
) -> Plan:
    """The policy's plan if it pays over the whole term. If not, retry without the booked links."""
    if not network.calendar.on_link:
        return policy.plan_for(network, request)
    effort, refusal = effort or Effort(), None
    for _ in range(_PATHS_TRIED):
        plan = policy.plan_for(network, request)
        if not plan.served:
            break
        placed = _placed(request, plan)
        more, total, link = _later_loss(network, placed, plan.loss_per_s, effort)
        margin = affordable_loss(request, placed.rate_bps) - plan.loss_per_s
        if not more or more <= margin:
            if 0 < total < inf:
                plan = plan._replace(pays_off_s=request.term.start_s + total / margin)
            return plan._replace(cut_short=True) if effort.was_cut_short else plan
        refusal = refusal or plan._replace(refusal="unprofitable", crunched=True, toll_per_s=more)
        if not effort.spend(0):
            break
        request = request.avoiding([link])
    return (refusal or plan)._replace(cut_short=effort.was_cut_short)


def later_loss_per_s(network: Network, request: Contract, plan: Plan) -> float:
    """What a plan would lose beside the bookings, on top of what it loses now."""
    return _later_loss(network, _placed(request, plan), plan.loss_per_s, Effort())[0]


def _placed(request: Contract, plan: Plan) -> Connection:
    # A transfer earns no more for running ahead, and gives that rate up for nothing.
    rate_bps = request.min_bps if request.transfer else plan.rate_bps
    return Connection(-1, request, plan.path, rate_bps)


def _later_loss(
    network: Network, placed: Connection, loss_now: float, effort: Effort
) -> tuple[float, float, int]:
    """The loss on top of `loss_now`, per second and in all, and the link that is short at worst.

    An open-ended request, or a tenant's long one, may end at any time after the length that it is
    judged on. It must pay wherever it ends, so the end with the highest mean counts.
    """
    term = placed.contract.term
    judged_s, total, highest_mean, worst = term.start_s + term.length_s, 0.0, 0.0, (0.0, -1)
    for from_s, to_s, (loss, link) in _losses_over_time(network, placed, effort):
        if (more := loss - loss_now) > 0:
            total += more * (to_s - from_s)
            mean = more if to_s == inf else total / (max(to_s, judged_s) - term.start_s)
            highest_mean, worst = max(highest_mean, mean), max(worst, (more, link))
    return highest_mean, total, worst[1]


def _losses_over_time(
    network: Network, placed: Connection, effort: Effort
) -> Iterator[tuple[float, float, tuple[float, int]]]:
    """What the request adds to the loss in each stretch of time in which a booking runs."""
    term = placed.contract.term
    links = _tight_links(network, placed)
    if not links:
        return
    load = _Load(network, links, effort)
    # By time, the connections that start (1) or end (-1) then.
    changes: defaultdict[float, list[tuple[int, Connection]]] = defaultdict(list)
    for connection in _others_during(network, links, term.start_s, term.end_s):
        effort.count(_STEPS_PER_CONNECTION)
        changes[max(term.start_s, connection.contract.term.start_s)].append((1, connection))
        if connection.holds_until_s < term.end_s:
            changes[connection.holds_until_s].append((-1, connection))
    bookings = 0
    for from_s, to_s in pairwise([*sorted(changes), term.end_s]):
        for sign, connection in changes[from_s]:
            load.change(connection, sign)
            bookings += sign * bool(connection.booking)
        if bookings and load.is_short_of(placed.rate_bps):
            yield from_s, to_s, load.added_loss(placed)


def _tight_links(network: Network, placed: Connection) -> list[int]:
    """The links whose free room may not hold both the request and the bookings in full."""
    tight, term = [], placed.contract.term
    for link in placed.path.links:
        if booked := network.calendar.on_link.get(link):
            spare_bps = max(0, network.capacity.free_bps[link] - placed.rate_bps)
            wanted = booked.requested_bps
            if wanted.ceiling > spare_bps and wanted.peak(term.start_s, term.end_s) > spare_bps:
                tight.append(link)
    return tight


def _others_during(
    network: Network, links: list[int], from_s: float, to_s: float
) -> Iterator[Connection]:
    calendar = network.calendar
    booked = set[int]().union(*(calendar.on_link[link].ids for link in links))
    ids = booked.intersection(calendar.perhaps_running(from_s, to_s))
    for key in sorted(ids | network.capacity.ids_on(links)):
        other = network.connections[key]
        if other.contract.term.start_s < to_s and other.holds_until_s > from_s:
            yield other


class _Load:
    """What is wanted on some links at one moment, and what could be throttled there."""

    def __init__(self, network: Network, links: list[int], effort: Effort) -> None:
        self._short_bps = {link: -network.capacity.total_bps[link] for link in links}
        self._pieces: dict[int, list[Piece]] = {link: [] for link in links}  # Cheapest first.
        self._effort = effort

    def change(self, connection: Connection, sign: int) -> None:
        """Add a connection or take it out. A booking counts at its full rate."""
        route = connection.route.links
        if connection.booking:
            connection = connection.at_rate(connection.contract.requested_bps)
        throttleable = connection.throttleable_bps
        own = pieces_of(vertex_of(connection, throttleable)) if throttleable else []
        for link, pieces in self._pieces.items():
            if link in route:
                self._short_bps[link] += sign * connection.rate_bps
                for piece in own:
                    if sign > 0:
                        insort(pieces, piece)
                    else:
                        del pieces[bisect_left(pieces, piece)]

    def is_short_of(self, rate_bps: int) -> bool:
        return max(self._short_bps.values()) + rate_bps > 0

    def added_loss(self, placed: Connection) -> tuple[float, int]:
        """How much more is lost with this connection, which may be throttled too, and where."""
        shortest = max(self._short_bps, key=self._short_bps.__getitem__)
        if not self._effort.spend(_STEPS_PER_CONNECTION):
            return self._loss_at_most(placed), shortest
        without = self._loss()
        self.change(placed, 1)
        loss = self._loss()
        self.change(placed, -1)
        return loss - without, shortest

    def _loss(self) -> float:
        """Throttle link by link, cheapest first. What one link takes also relieves the others."""
        taken: Counter[Piece] = Counter()
        for link, pieces in self._pieces.items():
            need = self._short_bps[link]
            if need > 0 and taken:
                self._effort.count(len(pieces))
                need -= sum(taken.get(piece, 0) for piece in pieces)
            for piece in pieces:
                if need <= 0:
                    break
                more = min(need, piece[2] - taken[piece])
                taken[piece] += more
                need -= more
        self._effort.count(len(taken))
        return sum(price * bps for (price, _, _), bps in taken.items()) / GBIT

    def _loss_at_most(self, placed: Connection) -> float:
        """The shortcut: its minimum comes from the most expensive, and it gives up the rest."""
        min_bps, rate_bps = placed.contract.min_bps, placed.rate_bps
        needs = {link: min(min_bps, bps + min_bps) for link, bps in self._short_bps.items()}
        others = (
            x[-1][0] * needs[link] for link, x in self._pieces.items() if x and needs[link] > 0
        )
        own_bps = min(rate_bps - min_bps, max(self._short_bps.values()) + rate_bps)
        return sum(others) / GBIT + placed.loss_per_s(own_bps)
