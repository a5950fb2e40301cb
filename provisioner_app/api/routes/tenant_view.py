"""What a tenant is shown of a decision."""

from provisioner_app.api.schemas import ShownDecision
from provisioner_app.control.state.state import State
from provisioner_app.formats.decision import Decision, explain, where
from provisioner_app.formats.values.rates import format_rate

# This lists the fields to show, so that a new field is hidden by default.
_ABOUT_THE_REQUEST = (
    *("outcome", "reason", "crunched", "method", "path", "links"),
    *("bandwidth_bps", "gain_per_s", "blocking_cost", "penalty", "term_s", "starts_at"),
)


def shown(decision: Decision, state: State, tenant: str | None) -> ShownDecision:
    """The decision without other tenants' connections, or the sums made from their prices."""
    if tenant is None:
        return ShownDecision(**dict(decision))

    def is_own(connection_id: int) -> bool:
        record = state.records.get(connection_id)
        return record is not None and record.tenant == tenant

    return ShownDecision(
        **{name: getattr(decision, name) for name in _ABOUT_THE_REQUEST},
        loss_per_s=None,
        toll_per_s=None,
        throttled=[each for each in decision.throttled if is_own(each.id)],
        moved=[each for each in decision.moved if is_own(each.id)],
        explanation=_explain(decision),
    )


def _explain(decision: Decision) -> str:
    # This explanation mentions no other tenant.
    if decision.outcome == "blocked" and not decision.crunched:
        return decision.explanation
    if decision.outcome == "blocked":
        if decision.reason == "unprofitable":
            return "Blocked: the network is too busy to serve it at this price."
        return "Blocked: no path has room for it."
    if not decision.path:
        return "Accepted; it waits for a path."
    if decision.starts_at is not None:
        return explain(decision.model_copy(update={"loss_per_s": 0.0}))
    return f"Served at {format_rate(decision.bandwidth_bps)} {where(decision.path)}."
