"""Who is asking, and what a tenant may ask for."""

from collections.abc import Callable, Collection, Mapping
from math import inf
from operator import attrgetter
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
from provisioner_app.core.profile import Profile
from provisioner_app.core.revenue import Curve
from provisioner_app.formats.durations import format_duration
from provisioner_app.formats.fields import Model
from provisioner_app.formats.rates import format_rate
from provisioner_app.formats.request import stated

AccessRole = Literal["read-only", "tenant", "operator"]

MAX_BOOKINGS = 10_000  # For each tenant.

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


def check_transfer(caller: Caller, new: Contract) -> None:
    """A near deadline would buy a dear class's guarantee at a cheap one's price."""
    if caller.classes and new.transfer and new.class_terms:
        most_bps = new.class_terms.min_bps(new.requested_bps)
        if new.min_bps > most_bps + 1:  # A transfer's is rounded up.
            needs, gets = format_rate(new.min_bps), format_rate(most_bps)
            raise ForbiddenError(f"it needs {needs}, and its class guarantees {gets}", "deadline")


def check_growth(caller: Caller, new: Contract) -> None:
    """A connection may outlive its token's limits, but takes more only within them."""
    names = ("source", "destination", "service_class")
    check_fields(caller, {name: getattr(new.order, name) for name in names})
    check_transfer(caller, new)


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
    if new.asked_s is not None and not old and sum(bool(x.booking) for x in held) >= MAX_BOOKINGS:
        return f"a tenant may have {MAX_BOOKINGS:,} bookings"
    was = old.contract if old else None
    others = [each.contract for each in held if not (old and each.id == old.id)]
    # Only the time that it did not have counts, or all that is left if it grows.
    gained_s = was.latest_end_s if was and was.start_s == new.start_s else new.start_s
    most, gains_time = caller.max_connections, gained_s < new.latest_end_s
    if most is not None and gains_time and _peak(others, gained_s, new, lambda _: 1) >= most:
        return f"this tenant's max_connections is {most:,}"
    grows = not was or new.requested_bps > was.requested_bps
    if caller.max_bandwidth and (grows or gains_time):
        beside = _peak(others, new.start_s if grows else gained_s, new, attrgetter("requested_bps"))
        if beside + new.requested_bps > caller.max_bandwidth:
            quota = format_rate(caller.max_bandwidth)
            used = format_rate(beside + (was.requested_bps if was else 0))
            return f"this tenant's max_bandwidth is {quota}, and it has asked for {used} already"
    had_s = _duration_s(was) if was else 0
    if caller.max_duration_s and _duration_s(new) > max(caller.max_duration_s, had_s):
        longest = format_duration(caller.max_duration_s)
        what = "a deadline within" if new.transfer else "a duration of at most"
        return f"this tenant's max_duration_s is {longest}; give {what} that"
    return None


def _peak(
    others: list[Contract], from_s: float, new: Contract, amount: Callable[[Contract], int]
) -> int:
    """The most that the others come to at one time, between a time and the new contract's end."""
    terms = [(x.start_s, x.latest_end_s, amount(x)) for x in others if x.overlaps(new)]
    return Profile(terms).peak(from_s, new.latest_end_s)


def _duration_s(contract: Contract) -> float:
    if contract.transfer:  # From when it could have started.
        return contract.latest_end_s - max(contract.created_s, contract.order.start_at or 0)
    return inf if contract.open_ended else contract.term_s
