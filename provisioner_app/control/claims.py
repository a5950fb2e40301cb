"""What turns a request away before the policy sees it: a quota, or a claim on its packets."""

from provisioner_app.control.callers import Caller, quota_breach
from provisioner_app.control.holdings import Holdings
from provisioner_app.control.matches import Conflict
from provisioner_app.core.connection import Connection
from provisioner_app.core.contract import Contract
from provisioner_app.core.network import Network
from provisioner_app.core.scheduling import starts
from provisioner_app.formats.decision import Decision, turned_away


class Claims:
    """For one caller's request, or for its change to an `old` connection."""

    def __init__(self, holdings: Holdings, caller: Caller, old: Connection | None = None) -> None:
        self._matches, self._caller, self._old = holdings.matches, caller, old
        self._held = holdings.records_of(caller.tenant) if caller.tenant else []

    def allow(self, request: Contract) -> bool:
        return self.refusal(request) is None

    def refusal_at_every_start(self, network: Network, request: Contract) -> Decision | None:
        """Both count only where terms overlap, so a later start may get round them."""
        refusal = self.refusal(request)
        if refusal and any(self.allow(request.starting_at(x)) for x in starts(network, request)):
            return None
        return refusal

    def refusal(self, request: Contract) -> Decision | None:
        if breach := quota_breach(self._caller, self._held, request, self._old):
            return turned_away("quota", breach)
        if "auto" in (request.order.vlans or ()):
            return turned_away("conflict", "no VLAN id that it may use is free")
        if (conflict := self._conflict(request)) is None:
            return None
        rival, remedy = conflict
        whose = "a booking" if rival.booking else "a live connection"
        if self._caller.tenant in (None, rival.tenant):
            whose = f"connection {rival.id}"
        return turned_away(
            "conflict", f"its packets cannot be told from those of {whose}; {remedy}"
        )

    def _conflict(self, request: Contract) -> Conflict | None:
        old = self._old
        if old is None:
            return self._matches.conflict(request)
        was = old.contract
        if request.start_s == was.start_s and request.latest_end_s <= was.latest_end_s:
            return None
        return self._matches.conflict(request, old)
