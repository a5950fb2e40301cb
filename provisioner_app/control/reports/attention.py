"""What needs attention, in brief. The status, the commands and the web page all lead with this."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from provisioner_app.control.model.problems import Problem
from provisioner_app.control.model.record import Record
from provisioner_app.control.reports.summaries import Reports
from provisioner_app.control.state.risks import ids_at_risk
from provisioner_app.control.state.state import State
from provisioner_app.formats.values.fields import Model

AttentionKind = Literal[
    "waiting", "booking_at_risk", "unprotected", "transfer_behind", "path_at_risk", "drained_in_use"
]

_NAMED = 10
# In the order of showing: the words for one, and for several.
_WORDS: dict[AttentionKind, tuple[str, str]] = {
    "waiting": ("connection has no path", "connections have no path"),
    "booking_at_risk": ("booking is at risk", "bookings are at risk"),
    "unprotected": ("protected connection has no backup", "protected connections have no backup"),
    "transfer_behind": ("transfer is behind", "transfers are behind"),
    "path_at_risk": ("connection will lose its path", "connections will lose their paths"),
    "drained_in_use": ("drained link is still in use", "drained links are still in use"),
}


class Attention(Model):
    """One kind of trouble. For a tenant, it counts only that tenant's connections."""

    kind: AttentionKind
    count: int
    subjects: list[str] = Field(description=f"The first {_NAMED} ids of connections, or of links.")
    summary: str


def attention(state: State, reports: Reports, tenant: str | None = None) -> list[Attention]:
    def own(ids: Iterable[int]) -> list[Record]:
        return [
            x for x in map(state.records.__getitem__, sorted(ids)) if tenant in (None, x.tenant)
        ]

    found = defaultdict[AttentionKind, list[str]](list)
    found["waiting"] = [str(each.id) for each in own(state.network.recovery.waiting)]
    found["unprotected"] = [str(each.id) for each in own(state.network.backups.unready)]
    for record in own(ids_at_risk(state)):
        found[_kind_of_risk(record)].append(str(record.id))
    if drained := [state.topology.links[link] for link in sorted(state.drained)]:
        found["drained_in_use"] = [x.id for x in reports.links(drained, tenant) if x.in_use]
    return [
        Attention(
            kind=kind,
            count=len(ids),
            subjects=ids[:_NAMED],
            summary=f"{len(ids):,} {words[len(ids) > 1]}",
        )
        for kind, words in _WORDS.items()
        if (ids := found[kind])
    ]


def _kind_of_risk(record: Record) -> AttentionKind:
    if record.booking:
        return "booking_at_risk"
    transfer = record.contract.transfer
    is_behind = transfer and not transfer.is_done_by(record.contract.term.end_s)
    return "transfer_behind" if is_behind else "path_at_risk"


def causes_first(problems: list[Problem]) -> list[Problem]:
    """One failure may hit hundreds of connections, whose problems must not bury the others."""
    unprotected = [each for each in problems if each.kind == "unprotected"]
    if len(unprotected) > _NAMED:
        detail = (
            f"{len(unprotected):,} protected connections have no backup: "
            "`provisioner list --unprotected` shows which"
        )
        unprotected = [unprotected[0].model_copy(update={"subject": "many", "detail": detail})]
    causes = [each for each in problems if each.kind not in ("at_risk", "unprotected")]
    return causes + unprotected + [each for each in problems if each.kind == "at_risk"]
