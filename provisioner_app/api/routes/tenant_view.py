"""What a tenant is shown of a decision."""

from provisioner_app.api.schemas import ShownDecision
from provisioner_app.control.state.state import State
from provisioner_app.formats.decision import Decision, explain, remarks, where
from provisioner_app.formats.values.rates import format_rate

# This lists the fields to show, so that a new field is hidden by default.
_ABOUT_THE_REQUEST = (
    *("outcome", "reason", "crunched", "method", "path", "links", "bandwidth_bps"),
    *("blocking_cost", "penalty", "term_s", "starts_at", "cut_short"),
    *("revenue_per_s", "cancellation_charge", "backup_path", "delay_ms", "quote"),
)


def shown(decision: Decision, state: State, tenant: str | None, is_change: bool) -> ShownDecision:
    """The decision without other tenants' connections, or the sums made from their prices."""
    if tenant is None:
        return ShownDecision(**dict(decision))

    def is_own(connection_id: int) -> bool:
        record = state.records.get(connection_id)
        return record is not None and record.tenant == tenant

    if obstacle := decision.obstacle:
        # A port in its way is one of the two that it asked for, and maintenance is public.
        is_its_own = obstacle.kind == "booking" and is_own(int(obstacle.subject or 0))
        if not (is_its_own or obstacle.kind in ("port", "maintenance")):
            obstacle = obstacle.model_copy(update={"subject": None, "link": None})
    return ShownDecision(
        **{name: getattr(decision, name) for name in _ABOUT_THE_REQUEST},
        # The gain of a change includes what other connections get back.
        gain_per_s=(decision.revenue_per_s or 0.0) if is_change else decision.gain_per_s,
        loss_per_s=None,
        toll_per_s=None,
        obstacle=obstacle,
        throttled=[each for each in decision.throttled if is_own(each.id)],
        moved=[each for each in decision.moved if is_own(each.id)],
        explanation=_explain(decision.model_copy(update={"obstacle": obstacle})),
    )


def _explain(decision: Decision) -> str:
    # This explanation mentions no other tenant.
    is_unmet = decision.obstacle and decision.obstacle.kind in ("delay", "no_backup")
    if is_unmet or (decision.outcome == "blocked" and not decision.crunched):
        return explain(decision) if decision.obstacle else decision.explanation
    if decision.starts_at is not None and decision.path:
        return explain(decision.model_copy(update={"loss_per_s": 0.0}))
    if decision.reason == "unprofitable":
        verdict = "Blocked: the network is too busy to serve it at this price."
    elif decision.outcome == "blocked":
        verdict = "Blocked: no path has room for it."
    elif decision.path:
        verdict = f"Served at {format_rate(decision.bandwidth_bps)} {where(decision.path)}."
    else:
        verdict = "Accepted; it waits for a path."
    return verdict + remarks(decision)
