"""What a tenant may ask for, and what it is shown of a decision."""

from provisioner_app.api.answers import RefusalError
from provisioner_app.api.schemas import Caller, ShownDecision
from provisioner_app.control.books import Books
from provisioner_app.formats.decision import Decision
from provisioner_app.formats.rates import format_rate
from provisioner_app.formats.request import ConnectionPatch, ConnectionRequest

_MONEY = ("price_per_gbit", "revenue_curve", "blocking_cost")

# Fields are named to be shown, not to be hidden, so that a new one starts out hidden.
_ABOUT_THE_REQUEST = (
    *("outcome", "reason", "crunched", "method", "path", "links"),
    *("bandwidth_bps", "gain_per_s", "blocking_cost", "term_s"),
)


def check_request(caller: Caller, asked: ConnectionRequest) -> None:
    _refuse_money(caller, [name for name in _MONEY if getattr(asked, name) is not None])
    _check_class(caller, asked.service_class)
    _check_minimum(caller, asked.min_bandwidth is not None)
    for end in ("source", "destination"):
        if caller.nodes and getattr(asked, end) not in caller.nodes:
            raise RefusalError(403, f"this token may connect only {', '.join(caller.nodes)}", end)


def check_patch(caller: Caller, patch: ConnectionPatch) -> None:
    """Null counts as setting: it would clear what an operator has set."""
    _refuse_money(caller, [name for name in _MONEY if name in patch.model_fields_set])
    if "service_class" in patch.model_fields_set:
        _check_class(caller, patch.service_class)
    _check_minimum(caller, "min_bandwidth" in patch.model_fields_set)


def _refuse_money(caller: Caller, fields: list[str]) -> None:
    if caller.tenant and fields:
        raise RefusalError(403, "a tenant cannot set this; its service class does", fields[0])


def _check_class(caller: Caller, service_class: str | None) -> None:
    if caller.classes and service_class not in caller.classes:
        raise RefusalError(
            403, f"this token must use one of {', '.join(caller.classes)}", "service_class"
        )


def _check_minimum(caller: Caller, given: bool) -> None:
    """A minimum of its own would buy a dear class's guarantee at a cheap one's price."""
    if caller.classes and given:
        raise RefusalError(403, "for this token, the service class sets it", "min_bandwidth")


def shown(decision: Decision, books: Books, tenant: str | None) -> ShownDecision:
    """The decision without other tenants' connections, or the sums made from their prices."""
    if tenant is None:
        return ShownDecision(**dict(decision))

    def is_own(connection_id: int) -> bool:
        record = books.records.get(connection_id)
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
    if decision.reason == "conflict":  # The controller names a rival only to its owner.
        return decision.explanation
    if decision.outcome == "blocked":
        if decision.reason == "unprofitable":
            return "Blocked: the network is too busy to serve it on these terms."
        return "Blocked: no path has room for it."
    if not decision.path:
        return "Accepted; it waits for a path."
    return f"Served at {format_rate(decision.bandwidth_bps)} on {'-'.join(decision.path)}."
