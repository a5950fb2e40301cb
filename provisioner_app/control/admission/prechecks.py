"""Refusals that come before the policy is asked: a quota, or a conflict over the same packets."""

from provisioner_app.control.admission.quotas import Quota
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.record import Record
from provisioner_app.control.state.connection_table import ConnectionTable
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule.start_time import starts
from provisioner_app.core.terms.contract import Contract
from provisioner_app.formats.decision import Decision, turned_away


class Prechecks:
    """The checks for one request, or for new terms for an `old` connection.

    Their data is copied here, because the checks run in a worker thread while the table may change.
    """

    def __init__(
        self,
        table: ConnectionTable,
        caller: Caller,
        request: Contract,
        old: Connection | None,
        now: float,
    ) -> None:
        self._caller, self._request = caller, request
        self.own = table.records_of(caller.tenant) if caller.tenant else []
        same_pair = list(table.matches.sharing_its_pair(request))
        self._quota = Quota(caller, self.own, same_pair, request, old, now)
        self._empty_quota = Quota(caller, (), (), request, old, now)
        conflicts = table.matches.conflicts(request.at_longest())
        self._conflicts = [
            each for each in conflicts if not (old and _is_no_news(each.other, old, request))
        ]

    def allow(self, request: Contract) -> bool:
        """Whether the request passes every check, with the start that it has here."""
        return self._refusal_of(request) is None

    def allow_without_own(self, request: Contract) -> bool:
        """Like `allow`, if the caller's tenant held nothing."""
        others = (x.other.contract for x in self._conflicts if x.other.tenant != request.tenant)
        has_conflict = any(each.term.overlaps(request.term) for each in others)
        return not (has_conflict or self._empty_quota.breach(request))

    def refusal(self, network: Network) -> Decision | None:
        """Why the request is refused, or None if it passes at any start that it may get."""
        request = self._request
        refusal = self._refusal_of(request)
        if refusal and any(self.allow(request.starting_at(x)) for x in starts(network, request)):
            return None
        return refusal

    def _refusal_of(self, request: Contract) -> Decision | None:
        if breach := self._quota.breach(request):
            return turned_away("quota", breach)
        if "auto" in (request.order.vlans or ()):
            return turned_away("conflict", "no VLAN id that it may use is free")
        for other, detail in self._conflicts:
            if other.contract.term.overlaps(request.term):
                whose = "a booking" if other.booking else "a live connection"
                if self._caller.tenant in (None, other.tenant):
                    whose = f"connection {other.id}"
                why = f"its packets cannot be told from those of {whose}; {detail}"
                return turned_away("conflict", why)
        return None


def _is_no_news(other: Record, old: Connection, new: Contract) -> bool:
    """New terms do not conflict with the old ones, or with what the same packets overlapped."""
    was = old.contract
    return other.id == old.id or (
        new.has_packets_of(was) and other.contract.term.overlaps(was.term)
    )
