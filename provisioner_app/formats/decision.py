"""A decision as users see it, in REST and from `provisioner decide`."""

from typing import Literal, get_args

from pydantic import ConfigDict, Field

from provisioner_app.core.decide import failover
from provisioner_app.core.decide.plan import CagStep, Method, Plan
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule import bookings
from provisioner_app.core.schedule.obstacle import Obstacle as LedgerObstacle
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.quote import quote
from provisioner_app.formats.values.fields import Model
from provisioner_app.formats.values.money import amount
from provisioner_app.formats.values.rates import format_rate
from provisioner_app.formats.values.times import format_time

Reason = Literal["unprofitable", "no_capacity", "conflict", "quota"]

_NAMES_IN_A_SENTENCE = 3
_UNMET = {
    "delay": "Blocked: the paths that have room for it are over its limit on delay.",
    "no_backup": "Blocked: no two paths have room for it that cannot fail together.",
}


class Throttled(Model):
    id: int
    name: str | None
    from_bps: int
    to_bps: int


class Moved(Model):
    id: int
    name: str | None
    path: list[str]


class CagVertex(Model):
    """A throttleable connection (`id`, `name`) or a link with room (`link`), and its nodes."""

    kind: Literal["connection", "link"]
    id: int | None = None
    name: str | None = None
    link: str | None = None
    nodes: list[str]


class Obstacle(Model):
    """What stands in the way of a blocked request. A tenant is told the kind and the time."""

    model_config = ConfigDict(populate_by_name=True)

    kind: Literal["link", "port", "booking", "maintenance", "delay", "no_backup"]
    subject: str | None = Field(description="The id of the link, port, booking or window.")
    link: str | None = Field(description="The link or the port, if any one is in the way.")
    from_s: float = Field(alias="from", description="The first time at which it is in the way.")
    at_once: bool = Field(description="Whether that is the time of the decision itself.")


class Quote(Model):
    """What the connection costs at its minimum and at its full rate, with any protection.

    The totals cover the time from this decision to its end, and are null if it has no end. They
    leave out what was billed before, and any cancellation charge.
    """

    min_per_s: float
    max_per_s: float
    min_total: float | None = Field(description="Allows the switches a second to confirm it.")
    max_total: float | None


class Decision(Model):
    """What was decided. A blocked decision shows the best offer that it refused."""

    outcome: Literal["served", "blocked"]
    reason: Reason | None = None
    crunched: bool
    method: str = Field(description=f"One of {', '.join(get_args(Method))}.")
    path: list[str] = []
    links: list[str] = []
    backup_path: list[str] = []
    delay_ms: float | None = Field(None, description="Of `path`, if all its links state a delay.")
    bandwidth_bps: int = 0
    gain_per_s: float = 0.0
    loss_per_s: float = 0.0
    toll_per_s: float = Field(
        0.0,
        description="The mean cost on top of `loss_per_s`: beside bookings, or `priced`'s toll.",
    )
    blocking_cost: float = 0.0
    penalty: float = Field(0.0, description="The part of `blocking_cost` that this refusal costs.")
    term_s: float = Field(0.0, description="The term T of the Profitable test, in seconds.")
    throttled: list[Throttled] = []
    moved: list[Moved] = []
    cag_path: list[CagVertex] = []
    starts_at: float | None = Field(None, description="The start, if it is booked for later.")
    obstacle: Obstacle | None = None
    cut_short: bool = Field(
        False, description="The search reached the bound on its work, and may have missed a plan."
    )
    revenue_per_s: float | None = Field(
        None, description="What the connection itself earns at `bandwidth_bps`."
    )
    cancellation_charge: float = Field(0.0, description="What a change gives up of a booking.")
    quote: Quote | None = Field(None, description="Null if blocked, or made by an earlier release.")
    explanation: str = ""

    @property
    def reached_policy(self) -> bool:
        return self.reason not in ("conflict", "quota")


def turned_away(reason: Reason, why: str) -> Decision:
    """The decision on a request that is blocked before it reaches the policy."""
    return Decision(
        outcome="blocked",
        reason=reason,
        crunched=False,
        method="none",
        explanation=f"Blocked: {why}.",
    )


def describe(
    network: Network,
    request: Contract,
    plan: Plan,
    obstacle: LedgerObstacle | None = None,
    *,
    penalty: float | None = None,
    cancellation_charge: float = 0.0,
) -> Decision:
    """The decision for a plan, before or after it is applied to the network.

    Without a `penalty`, a refusal costs its whole blocking cost.
    """

    def name(connection_id: int) -> str | None:
        return network.connections[connection_id].contract.name

    topology = network.topology
    path = topology.between_switches(plan.path)
    has_backup = bool(plan.backup.links) or plan.method == failover.METHOD
    protection = request.protection_per_s if has_backup else 0.0
    decision = Decision(
        outcome="served" if plan.served else "blocked",
        reason=plan.refusal,
        crunched=plan.crunched,
        method=plan.method,
        path=list(path.nodes),
        links=[topology.links[link].id for link in path.links],
        backup_path=list(topology.between_switches(plan.backup).nodes),
        delay_ms=topology.delay_ms(plan.path),
        bandwidth_bps=plan.rate_bps,
        gain_per_s=plan.gain_per_s,
        loss_per_s=plan.loss_per_s,
        toll_per_s=plan.toll_per_s,
        blocking_cost=0.0 if plan.refusal and not plan.crunched else request.blocking_cost,
        penalty=plan.penalty(request) if penalty is None else penalty,
        cancellation_charge=cancellation_charge,
        term_s=request.as_judged().term.length_s,
        throttled=[
            Throttled(id=key, name=name(key), from_bps=before, to_bps=after)
            for key, before, after in plan.throttles
        ],
        moved=[
            Moved(id=key, name=name(key), path=list(topology.between_switches(to).nodes))
            for key, to in plan.moves
        ],
        starts_at=plan.start_s,
        obstacle=obstacle and _named(network, obstacle),
        cut_short=plan.cut_short,
        revenue_per_s=request.revenue.at(plan.rate_bps) + protection if plan.rate_bps else 0.0,
        cag_path=[cag_vertex(network, step) for step in plan.cag_path],
        quote=_quote(request, plan, network.now, has_backup) if plan.served else None,
    )
    return decision.model_copy(update={"explanation": explain(decision)})


def _quote(request: Contract, plan: Plan, now: float, has_backup: bool) -> Quote:
    quoted = quote(request, now, plan.start_s, has_backup)
    if quoted.min_total and not plan.rate_bps:  # It waits for a path, and may never get one.
        quoted = quoted._replace(min_total=0.0)
    return Quote(**quoted._asdict())


def _named(network: Network, obstacle: LedgerObstacle) -> Obstacle:
    link, from_s, booking, window, demand = obstacle
    topology = network.topology
    where = None if link is None else topology.ledger_links[link].id
    is_port = link is not None and link >= len(topology.links)
    return Obstacle(
        kind=demand
        or ("maintenance" if window else "booking" if booking else "port" if is_port else "link"),
        subject=str(window or booking or "") or where,
        link=where,
        from_s=from_s,
        at_once=from_s <= network.now,
    )


def cag_vertex(network: Network, step: CagStep) -> CagVertex:
    if step.kind == "link":
        link = network.topology.ledger_links[step.key]
        return CagVertex(kind="link", link=link.id, nodes=[link.source, link.target])
    connection = network.connections[step.key]
    nodes = list(connection.path.nodes)
    return CagVertex(kind="connection", id=step.key, name=connection.contract.name, nodes=nodes)


def explain(decision: Decision) -> str:
    """The decision in a sentence, and then any remarks."""
    return _verdict(decision) + remarks(decision)


def remarks(decision: Decision) -> str:
    """The backup or obstacle, any charge, and whether the search was whole. Each after a space."""
    text = f" Its backup is {where(decision.backup_path)}." if decision.backup_path else ""
    if (obstacle := decision.obstacle) and obstacle.kind not in _UNMET:
        what = f"{obstacle.kind} {obstacle.subject}" if obstacle.subject else f"a {obstacle.kind}"
        if obstacle.kind in ("booking", "maintenance") and obstacle.link:
            what += f" on {obstacle.link}"
        since = "now" if obstacle.at_once else format_time(obstacle.from_s)
        text += f" In the way is {what}, from {since}."
    if decision.cancellation_charge:
        text += f" The booked time that this gives up costs {amount(decision.cancellation_charge)}."
    if decision.cut_short:
        text += " The search was cut short, because there are many bookings."
    return text


def _verdict(decision: Decision) -> str:
    if decision.reason == "quota":  # Any other quota is explained by `turned_away`.
        return "Blocked: tenants' bookings would hold more of a link than the operator allows."
    if not decision.path:
        if decision.outcome == "served":
            return "Accepted; it waits for a path."
        if decision.obstacle and decision.obstacle.kind in _UNMET:
            return _UNMET[decision.obstacle.kind]
        if not decision.crunched:
            return "Blocked: no path that it may take could carry its minimum, even if empty."
        if decision.obstacle and decision.obstacle.kind in ("booking", "maintenance"):
            return "Blocked: no path has room for it throughout its term."
        return "Blocked: no path has room for it, and the policy made none."
    offer = f"{format_rate(decision.bandwidth_bps)} {where(decision.path)}"
    if decision.starts_at is not None:
        booked = f"Booked from {format_time(decision.starts_at)}, with at least {offer}"
        cost = f"; throttling then may lose {amount(decision.loss_per_s)}/s"
        return f"{booked}{cost if decision.loss_per_s else ''}."
    if decision.reason == "no_capacity":
        return f"Blocked: the best offer, {offer}, is no more than it has."
    steps = _steps(decision)
    costs = f"{amount(decision.loss_per_s)}/s lost"
    if decision.toll_per_s < 0:
        mean = decision.loss_per_s + decision.toll_per_s
        costs += f" at first ({amount(mean)}/s over its term, as throttles end)"
    elif decision.obstacle and decision.obstacle.kind == "booking" and decision.toll_per_s:
        costs += f" now and {amount(decision.toll_per_s)}/s more, on average, beside bookings"
    elif decision.toll_per_s:
        toll = amount(decision.toll_per_s)
        costs += f" and {toll}/s that the capacity is worth to later requests"
    gains = f"{amount(decision.gain_per_s)}/s gained"
    if decision.blocking_cost:
        gains += f" and a penalty of {amount(decision.blocking_cost)} avoided"
    how = f" by {steps}" if steps else ""
    if decision.outcome == "blocked":
        return f"Blocked: serving {offer}{how} does not pay, with {gains} against {costs}."
    if decision.method == bookings.METHOD:
        return f"Started as booked, at {offer}{how}."
    if decision.method == failover.METHOD:
        return f"Failed over to its backup, at {offer}{how}."
    if steps or decision.toll_per_s:
        return f"Served at {offer}{how}, with {gains} against {costs}."
    if decision.crunched:
        return f"Served at {offer}: the full rate did not fit, and this throttles nobody."
    return f"Served at {offer}, which had room."


def where(path: list[str]) -> str:
    """A path as part of a sentence: "on A-B-C", or "within A" between two ports of one node."""
    return f"on {'-'.join(path)}" if path[1:] else f"within {path[0]}"


def _label(connection: Throttled | Moved) -> str:
    return connection.name or f"connection {connection.id}"


def _steps(decision: Decision) -> str:
    """What the decision does to other connections: "throttling ... and moving ..."."""
    throttled = [
        f"{_label(each)} from {format_rate(each.from_bps)} to {format_rate(each.to_bps)}"
        for each in decision.throttled
    ]
    steps = {"throttling": throttled, "moving": [_label(each) for each in decision.moved]}
    return " and ".join(f"{verb} {_listed(items)}" for verb, items in steps.items() if items)


def _listed(connections: list[str]) -> str:
    """A few connections as "a, b and c". More are only counted."""
    if len(connections) > _NAMES_IN_A_SENTENCE:
        return f"{len(connections)} connections"
    return " and ".join(filter(None, (", ".join(connections[:-1]), connections[-1])))
