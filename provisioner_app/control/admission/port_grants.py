"""The ports, and the VLANs on them, that a tenant's token may use."""

from collections.abc import Iterator, Sequence

from provisioner_app.control.model.callers import PortGrant
from provisioner_app.control.state.matches import Matches
from provisioner_app.core.graph.port import Vlan
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.order import Order

_AUTO_IDS = range(2, 4095)  # VLAN 1 is most equipment's native one.
_STARTS_TRIED = 4


Grants = Sequence[PortGrant] | None


def port_breach(grants: Grants, order: Order) -> str | None:
    """A message if the grants do not cover an end of the order. IP counts as untagged."""
    untagged: tuple[Vlan, Vlan] = "untagged", "untagged"
    for port, vlan in zip(order.ports, order.vlans or untagged, strict=True) if grants else ():
        grant = _grant_at(grants, port)
        if grant is None:
            own = ", ".join(each.id for each in grants or () if each.node == port)
            hint = f"; name the port too, as it has {own}" if own else ""
            return f"{port} is not among this tenant's ports{hint}"
        if not grant.allows(vlan):
            ids = ", ".join(grant.vlans or ())
            hint = "" if order.vlans else "; give a VLAN for each end"
            return f"at {port}, this tenant has only these VLANs: {ids}{hint}"
    return None


def with_free_vlans(request: Contract, grants: Grants, matches: Matches) -> Order | None:
    """Replace each `auto` by a free id, the same at both ends if possible. None if none is free."""
    order, vlans = request.order, request.order.vlans
    if not vlans or "auto" not in vlans:
        return order

    def choices(port: str, vlan: Vlan, then: Contract) -> Sequence[Vlan]:
        if vlan != "auto":
            return [vlan]
        grant = _grant_at(grants, port)
        ids = list(grant.ids() if grant and grant.vlans else _AUTO_IDS)
        return list(matches.free_vlans(port, ids, then))

    for then in _terms_to_try(request, matches):
        near, far = (choices(*end, then) for end in zip(order.ports, vlans, strict=True))
        if near and far:
            at_far_end = set(far)
            same = next((vlan for vlan in near if vlan in at_far_end), None)
            return order._replace(source_vlan=same or near[0], destination_vlan=same or far[0])
    return None


def _terms_to_try(request: Contract, matches: Matches) -> Iterator[Contract]:
    """Prefer an id that is free for any start. Then try the earliest starts, and the latest."""
    term = request.term
    if term.start_by_s > term.start_s:
        yield request.at_longest()
    yield request
    ends = matches.ends_of_circuits(request.order.ports) if term.start_by_s > term.start_s else ()
    later = sorted(end_s for end_s in ends if term.start_s < end_s <= term.start_by_s)
    yield from map(request.starting_at, [*later[:_STARTS_TRIED], *later[_STARTS_TRIED:][-1:]])


def _grant_at(grants: Grants, port: str) -> PortGrant | None:
    return next((grant for grant in grants or () if grant.id == port), None)
