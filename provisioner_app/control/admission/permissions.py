"""What a token may ask for. Anything else is forbidden (403)."""

from collections.abc import Mapping
from typing import Any

from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.exceptions import ForbiddenError
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.order import Order, stated
from provisioner_app.core.terms.revenue import Curve
from provisioner_app.formats.values.rates import format_rate

_MONEY = ("price_per_gbit", "revenue_curve", "blocking_cost")


def check_order(caller: Caller, order: Order) -> None:
    check_fields(caller, {"service_class": None} | stated(order._asdict()))


def check_fields(caller: Caller, fields: Mapping[str, Any]) -> None:
    """A null counts as setting a field, because it would clear what an operator has set."""
    for name in _MONEY if caller.tenant else ():
        if name in fields:
            raise ForbiddenError("a tenant cannot set this; its service class does", name)
    if caller.classes and fields.get("service_class", caller.classes[0]) not in caller.classes:
        allowed = ", ".join(caller.classes)
        raise ForbiddenError(f"this token must use one of {allowed}", "service_class")
    if caller.classes and "min_bandwidth" in fields:
        # It would buy an expensive class's guarantee at a cheap class's price.
        raise ForbiddenError("for this token, the service class sets it", "min_bandwidth")
    check_nodes(caller, fields)


def check_nodes(caller: Caller, fields: Mapping[str, Any], who: str = "this token") -> None:
    for end in ("source", "destination"):
        if caller.nodes and end in fields and fields[end] not in caller.nodes:
            raise ForbiddenError(f"{who} may connect only {', '.join(caller.nodes)}", end)


def check_transfer(caller: Caller, new: Contract) -> None:
    """A near deadline would buy an expensive class's guarantee at a cheap class's price."""
    if caller.classes and new.transfer and new.class_terms:
        most_bps = new.class_terms.min_bps(new.requested_bps)
        if new.min_bps > most_bps + 1:  # A transfer's minimum is rounded up.
            needs, gets = format_rate(new.min_bps), format_rate(most_bps)
            raise ForbiddenError(f"it needs {needs}, and its class guarantees {gets}", "deadline")


def check_growth(caller: Caller, new: Contract) -> None:
    """A connection is kept if its token's limits tighten, but may grow only within them."""
    names = ("source", "destination", "service_class")
    check_fields(caller, {name: getattr(new.order, name) for name in names})
    check_transfer(caller, new)


def check_operator_terms(caller: Caller, old: Contract, new: Contract, paid_hops: int) -> None:
    """A tenant may not carry an operator's price or minimum over to other terms."""
    priced = old.order.price_per_gbit is not None or old.order.revenue_curve is not None
    is_special = priced or (caller.classes and old.order.min_bandwidth)
    if is_special and new.service_class != old.service_class:
        raise ForbiddenError("an operator set its price or minimum for this class", "service_class")
    if is_special and not new.has_ends_of(old):
        end = "source" if new.source != old.source else "destination"
        raise ForbiddenError("an operator set its price or minimum for these ends", end)
    if priced and new.protected > old.protected:
        raise ForbiddenError("an operator set its price without protection", "protected")
    if priced and new.paid_hops > paid_hops:
        raise ForbiddenError("an operator set its price for a shorter path", "path")
    if isinstance(old.revenue, Curve):
        priced_bps = max(old.requested_bps, old.revenue.points[-1][0])
        if new.requested_bps > priced_bps:
            raise ForbiddenError(f"its price covers {format_rate(priced_bps)}", "bandwidth")
