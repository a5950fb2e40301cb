"""A policy's interface, its answer to a request, and applying that answer to the ledger."""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Literal, NamedTuple

from provisioner_app.core.decide.backup_search import backup_for, pairs
from provisioner_app.core.decide.upgrades import upgrades_in_paper_order
from provisioner_app.core.graph.topology import NO_PATH, Path
from provisioner_app.core.ledger.connection import Backup, Booking, Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

# The step that found a plan: "fit" if the request fitted, and "none" if nothing was found.
Method = Literal[
    "fit", "cag", "lp", "sp", "move", "exact", "priced", "booking", "backup", "custom", "none"
]
RefusalReason = Literal["unprofitable", "no_capacity", "quota"]

TOLERANCE = 1e-9  # Sums of money that differ by less than this share are equal.
CRUNCH_SHARE = 0.02  # The paper's Resource Crunch: more than this share of requests is crunched.
_PAIRS_OFFERED = 3  # If its first choice has no backup, a policy is offered this many other paths.


class Throttle(NamedTuple):
    id: int
    from_bps: int
    to_bps: int


class Move(NamedTuple):
    id: int
    path: Path


class CagStep(NamedTuple):
    """One vertex of a path through the CAG: a connection by id, or a free link by index."""

    kind: Literal["connection", "link"]
    key: int


class Plan(NamedTuple):
    """How to serve a request. With a `refusal`, it is the best offer that was turned down, if any.

    `loss_per_s` is the revenue that the throttles lose, and `toll_per_s` is any further cost that
    the decision counted. A plan with a `start_s` only books the minimum from that time on.
    """

    method: Method
    crunched: bool
    path: Path = NO_PATH
    rate_bps: int = 0
    gain_per_s: float = 0.0
    loss_per_s: float = 0.0
    throttles: tuple[Throttle, ...] = ()
    refusal: RefusalReason | None = None
    moves: tuple[Move, ...] = ()
    cag_path: tuple[CagStep, ...] = ()
    toll_per_s: float = 0.0
    start_s: float | None = None
    pays_off_s: float = 0.0  # If it costs more than it earns for a while, when it has made that up.
    cut_short: bool = False  # The search reached the bound on its work.
    backup: Path = NO_PATH  # For a protected request.

    @property
    def served(self) -> bool:
        return self.refusal is None

    def penalty(self, request: Contract) -> float:
        """The blocking cost that is owed. Only a refusal in a crunch or a failure is paid for."""
        return request.blocking_cost if self.refusal and self.crunched else 0.0


NO_CAPACITY = Plan("none", crunched=True, refusal="no_capacity")
IMPOSSIBLE = NO_CAPACITY._replace(crunched=False)  # An empty, intact network would refuse it too.


def affordable_loss(request: Contract, rate_bps: int) -> float:
    """The Profitable test's limit: the rate's revenue, plus the blocking cost over the term."""
    worth = request.revenue.at(rate_bps) + request.blocking_cost / request.term.length_s
    if request.protected:
        worth += request.protection_per_s
    return worth * (1 + TOLERANCE)


class Policy(NamedTuple):
    """Functions that read a network and change nothing.

    `decide` plans for one request. `upgrade` gives new rates, by connection id, when room returns.
    A policy whose `upgrade` may also lower rates has a `top_up`, which only fills leftover room.
    """

    name: str
    decide: Callable[[Network, Contract], Plan]
    upgrade: Callable[[Network], Mapping[int, int]] = upgrades_in_paper_order
    top_up: Callable[[Network], Mapping[int, int]] | None = None
    throttles: bool = True  # False if it serves only requests that fit.

    def plan_for(self, network: Network, request: Contract) -> Plan:
        """Like `decide`, with a backup if one is due, and no throttle for a transfer's haste."""
        if request.protected:
            return self._with_backup(network, request)
        if not request.transfer:
            return self.decide(network, request)
        if network.path_with_room(request, request.requested_bps):
            plan = self.decide(network, request)
            if plan.served and not plan.throttles:
                return plan
        return self.decide(network, request._replace(requested_bps=request.min_bps))

    def _with_backup(self, network: Network, request: Contract) -> Plan:
        """The policy's own choice of path if that has a backup, and else the best that has one."""

        def protected(plan: Plan) -> Plan:
            if not plan.served:
                return plan
            taken = (link for move in plan.moves for link in move.path.links)
            if backup := backup_for(network, request, plan.path, avoiding=taken):
                gain = plan.gain_per_s + request.protection_per_s
                return plan._replace(backup=backup, gain_per_s=gain)
            return NO_CAPACITY

        first = self.decide(network, request)
        if not first.served or (first := protected(first)).served:
            return first
        offers = []
        for path, _ in islice(pairs(network, request), _PAIRS_OFFERED):
            offers.append(protected(self.decide(network, request.pinned_to(path))))
            if offers[-1].served and not offers[-1].crunched:
                break
        return max(offers, key=_worth, default=NO_CAPACITY)


def _worth(plan: Plan) -> tuple[bool, bool, float]:
    return plan.served, bool(plan.path.links), plan.gain_per_s - plan.loss_per_s


Placements = list[tuple[int, Plan]]  # Connection ids with their plans, in the order made.


def apply_plan(network: Network, connection_id: int, request: Contract, plan: Plan) -> None:
    """Throttle, move and admit as a served plan says, all or nothing."""
    backup = None
    if request.protected and (plan.backup.links or plan.method == "backup"):
        backup = Backup(plan.backup, "ready" if plan.backup.links else "in_use")
    if plan.start_s is not None:
        booked = request.starting_at(plan.start_s)
        booking = Booking(
            plan.path, not network.links.out_of_use(booked.term).isdisjoint(plan.path.links)
        )
        network.put(Connection(connection_id, booked, NO_PATH, 0, booking=booking, backup=backup))
        return
    admitted = Connection(connection_id, request, plan.path, plan.rate_bps)
    if backup:
        admitted = admitted._replace(backup=backup)
    if not plan.throttles and not plan.moves:
        network.put(admitted)
        return
    changed = {key: network.connections[key].at_rate(rate) for key, _, rate in plan.throttles}
    for key, path in plan.moves:
        changed[key] = changed.get(key, network.connections[key])._replace(path=path)
    network.put_all([*changed.values(), admitted])
