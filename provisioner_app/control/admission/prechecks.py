"""What turns a request away before the policy sees it: a quota, or a claim on its packets."""

from provisioner_app.control.admission.quotas import quota_breach
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.state.connection_table import ConnectionTable
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule.start_time import starts
from provisioner_app.core.terms.contract import Contract
from provisioner_app.formats.decision import Decision, turned_away


class Claims:
    """Those against one request, or against a change to an `old` connection.

    They are gathered at once, since `allow` is called from a thread while the books move on.
    """

    def __init__(
        self,
        table: ConnectionTable,
        caller: Caller,
        request: Contract,
        old: Connection | None = None,
    ) -> None:
        self._caller, self._request, self._old = caller, request, old
        self._held = table.records_of(caller.tenant) if caller.tenant else []
        self._conflicts = [
            conflict
            for conflict in table.matches.conflicts(request.at_longest())
            # A connection may go on living with those that it has lived with.
            if not (old and conflict.rival.contract.term.overlaps(old.contract.term))
        ]
        self._as_asked = self._refusal_of(request)

    def allow(self, request: Contract) -> bool:
        """Whether the request, with this start, gets past every claim."""
        return (self._as_asked if request is self._request else self._refusal_of(request)) is None

    def refusal(self, network: Network) -> Decision | None:
        """Claims count only where terms overlap, so a later start may get round them."""
        request, refusal = self._request, self._as_asked
        if refusal and any(self.allow(request.starting_at(x)) for x in starts(network, request)):
            return None
        return refusal

    def _refusal_of(self, request: Contract) -> Decision | None:
        if breach := quota_breach(self._caller, self._held, request, self._old):
            return turned_away("quota", breach)
        if "auto" in (request.order.vlans or ()):
            return turned_away("conflict", "no VLAN id that it may use is free")
        for rival, remedy in self._conflicts:
            if rival.contract.term.overlaps(request.term):
                whose = "a booking" if rival.booking else "a live connection"
                if self._caller.tenant in (None, rival.tenant):
                    whose = f"connection {rival.id}"
                why = f"its packets cannot be told from those of {whose}; {remedy}"
                return turned_away("conflict", why)
        return None
