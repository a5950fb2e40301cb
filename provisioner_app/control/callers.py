"""Who is asking, and what a tenant may ask for."""

from collections.abc import Collection, Mapping
from math import inf
from typing import Any, Literal

from pydantic import Field

from provisioner_app.control.exceptions import ForbiddenError
from provisioner_app.control.port_grants import PortGrant, port_breach
from provisioner_app.control.record import Record
from provisioner_app.core.amendment import takes_more
from provisioner_app.core.connection import Connection
from provisioner_app.core.contract import Contract
from provisioner_app.core.order import Order
from provisioner_app.core.port import Port
from provisioner_app.core.revenue import Curve
from provisioner_app.formats.durations import format_duration
from provisioner_app.formats.fields import Model
from provisioner_app.formats.rates import format_rate
from provisioner_app.formats.request import stated

AccessRole = Literal["read-only", "tenant", "operator"]

_MONEY = ("price_per_gbit", "revenue_curve", "blocking_cost")


class Caller(Model):
    """Who is asking. A controller without tokens takes everyone for a nameless operator."""

    name: str | None
    role: AccessRole
    nodes: list[str] | None = Field(None, description="The only nodes that it may connect.")
    classes: list[str] | None = Field(None, description="The only classes that it may use.")
    max_bandwidth: int | None = Field(None, description="For the sum of its requested rates.")
    max_connections: int | None = None
    max_duration_s: float | None = None
    ports: list[PortGrant] | None = Field(None, description="The only ports that it may use.")

    @property
    def tenant(self) -> str | None:
        return self.name if self.role == "tenant" else None

    def sees(self, port: Port) -> bool:
        """A port's name and prefixes tell whose it is, so a tenant is shown those it may use."""
        if self.nodes and port.node not in self.nodes:
            return False
        return not self.ports or any(grant.id == port.id for grant in self.ports)


ANYONE = Caller(name=None, role="operator")


def check_order(caller: Caller, order: Order) -> None:
    check_fields(caller, {"service_class": None} | stated(order._asdict()))


def check_fields(caller: Caller, fields: Mapping[str, Any]) -> None:
    """Null counts as setting: in a change it would clear what an operator has set."""
    for name in _MONEY if caller.tenant else ():
        if name in fields:
            raise ForbiddenError("a tenant cannot set this; its service class does", name)
    if caller.classes and fields.get("service_class", caller.classes[0]) not in caller.classes:
        allowed = ", ".join(caller.classes)
        raise ForbiddenError(f"this token must use one of {allowed}", "service_class")
    if caller.classes and "min_bandwidth" in fields:
        # It would buy a dear class's guarantee at a cheap one's price.
        raise ForbiddenError("for this token, the service class sets it", "min_bandwidth")
    for end in ("source", "destination"):
        if caller.nodes and end in fields and fields[end] not in caller.nodes:
            raise ForbiddenError(f"this token may connect only {', '.join(caller.nodes)}", end)


def check_growth(caller: Caller, new: Contract) -> None:
    """A connection may outlive its token's limits, but takes more only within them."""
    names = ("source", "destination", "service_class")
    check_fields(caller, {name: getattr(new.order, name) for name in names})


def check_special_terms(caller: Caller, old: Contract, new: Contract, paid_hops: int) -> None:
    """A price or minimum that an operator set was for the connection as it stood."""
    priced = old.order.price_per_gbit is not None or old.order.revenue_curve is not None
    if new.service_class != old.service_class and (
        priced or (caller.classes and old.order.min_bandwidth)
    ):
        raise ForbiddenError("an operator set its terms for this class", "service_class")
    if priced and new.paid_hops > paid_hops:
        raise ForbiddenError("an operator set its price for a shorter path", "path")
    if isinstance(old.revenue, Curve):
        priced_bps = max(old.requested_bps, old.revenue.points[-1][0])
        if new.requested_bps > priced_bps:
            raise ForbiddenError(f"its price covers {format_rate(priced_bps)}", "bandwidth")


def quota_breach(
    caller: Caller, held: Collection[Record], new: Contract, old: Connection | None = None
) -> str | None:
    """Which quota a request or a change would pass, in words.

    A tenant whose quota was lowered keeps what it has, and may make any change that adds nothing.
    """
    if (not old or takes_more(old, new)) and (breach := port_breach(caller.ports, new.order)):
        return breach
    if caller.max_connections is not None and not old and len(held) >= caller.max_connections:
        return f"this tenant's max_connections is {caller.max_connections:,}"
    more_bps = new.requested_bps - (old.contract.requested_bps if old else 0)
    if caller.max_bandwidth and more_bps > 0:
        in_use = sum(record.contract.requested_bps for record in held)
        if in_use + more_bps > caller.max_bandwidth:
            quota, used = format_rate(caller.max_bandwidth), format_rate(in_use)
            return f"this tenant's max_bandwidth is {quota}, and it has asked for {used} already"
    had_s = (old.contract.order.duration_s or inf) if old else 0
    if caller.max_duration_s and (new.order.duration_s or inf) > max(caller.max_duration_s, had_s):
        longest = format_duration(caller.max_duration_s)
        return f"this tenant's max_duration_s is {longest}; give a duration of at most that"
    return None
