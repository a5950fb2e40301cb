"""/v1/decisions"""

from collections.abc import Iterator

import eventlet
from flask import Response

from provisioner_app.api.http.answers import answer_if_changed, first_page
from provisioner_app.api.http.operation import ANY_TOKEN, UNCHANGED, Answer, Resource, operation
from provisioner_app.api.routes import tenant_view
from provisioner_app.api.schemas import DecisionPage, DecisionQuery, ShownDecision, ShownEntry
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.decisions import DecisionEntry

_BATCH = 100  # Decisions to convert before yielding to other green threads.


class Decisions(Resource):
    @operation(
        "GET /v1/decisions", ANY_TOKEN, {200: Answer("A page.", DecisionPage), 304: UNCHANGED}
    )
    def list_decisions(self, caller: Caller, query: DecisionQuery) -> Response:
        """List recent decisions, newest first.

        Requests, changes and recoveries after a failure are kept; dry runs are not.
        """
        entries, has_more = first_page(self._matching(query, caller.tenant), query.limit)
        cursor = str(entries[-1].sequence) if has_more else None
        shown = []
        for entry in entries:
            shown.append(
                ShownEntry(**dict(entry) | {"decision": self._shown(entry, caller.tenant)})
            )
            if len(shown) % _BATCH == 0:
                eventlet.sleep(0)
        return answer_if_changed(DecisionPage(decisions=shown, next_cursor=cursor))

    def _shown(self, entry: DecisionEntry, tenant: str | None) -> ShownDecision:
        is_change = entry.trigger == "change"
        return tenant_view.shown(entry.decision, self.controller.state, tenant, is_change)

    def _matching(self, query: DecisionQuery, tenant: str | None) -> Iterator[DecisionEntry]:
        for entry in reversed(self.controller.state.decisions.entries.values()):
            if (
                (query.cursor is None or entry.sequence < int(query.cursor))
                and tenant in (None, entry.tenant)
                and query.crunched in (None, entry.decision.crunched)
                and query.outcome in (None, entry.decision.outcome)
                and (
                    query.connection is None
                    or query.connection in self._affected_ids(entry, tenant)
                )
            ):
                yield entry

    def _affected_ids(self, entry: DecisionEntry, tenant: str | None) -> list[int | None]:
        decision = entry.decision
        if decision.outcome == "blocked":  # A blocked decision throttled and moved nothing.
            return [entry.connection_id]
        # Otherwise the filter would reveal which other tenants' connections were throttled.
        if tenant:
            decision = self._shown(entry, tenant)
        throttled, moved = (t.id for t in decision.throttled), (m.id for m in decision.moved)
        return [entry.connection_id, *throttled, *moved]
