"""/v1/connections"""

import json
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import attrgetter

import eventlet
from flask import Response, request

from provisioner_app.api.auth.gate import Gate
from provisioner_app.api.http.answers import answer, answer_if_changed, problem
from provisioner_app.api.http.operation import (
    ANY_TOKEN,
    UNCHANGED,
    WRITERS,
    Answer,
    Resource,
    operation,
)
from provisioner_app.api.routes import tenant_view
from provisioner_app.api.schemas import (
    Blocked,
    ConnectionPage,
    ConnectionQuery,
    ConnectionRequest,
    DecidedConnection,
    DryRun,
)
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.connection_view import ConnectionView, Outcome, state_of
from provisioner_app.control.model.exceptions import ForbiddenError
from provisioner_app.control.model.record import Record
from provisioner_app.control.state.risks import ids_at_risk, risk_of
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.formats.request import ConnectionPatch

_BATCH = 100  # Connections to encode before yielding to other green threads: a few ms.
_BLOCKED = Answer("Blocked. Nothing has changed.", Blocked)


class _ReloadedError(Exception):
    """A reload has renumbered the links of the records that were being listed."""


@dataclass
class Connections(Resource):
    gate: Gate
    _json_cache: dict[int, tuple[object, bytes]] = field(default_factory=dict)
    _cached_on: Topology | None = None

    @operation(
        "POST /v1/connections",
        WRITERS,
        {
            201: Answer("Served, stored and confirmed by the switches.", DecidedConnection),
            200: Answer("A dry run that would be served.", DecidedConnection),
            409: _BLOCKED,
        },
    )
    def request_connection(
        self, caller: Caller, query: DryRun, body: ConnectionRequest, idempotency_key: str | None
    ) -> Response:
        """Request a connection.

        If it does not fit, the policy throttles the cheapest live connections where that pays.
        """
        owner = self._owner(caller, body.tenant)
        outcome = self.controller.request(body, caller, query.dry_run, idempotency_key, owner)
        if query.dry_run:
            return self._decided(caller, outcome, 200, id=None)
        response = self._decided(caller, outcome, 201)
        if outcome.connection:
            response.headers["Location"] = f"/v1/connections/{outcome.connection.id}"
        if outcome.replayed:
            response.headers["Idempotent-Replayed"] = "true"
        return response

    @operation(
        "GET /v1/connections", ANY_TOKEN, {200: Answer("A page.", ConnectionPage), 304: UNCHANGED}
    )
    def list_connections(self, caller: Caller, query: ConnectionQuery) -> Response:
        """List connections, oldest first.

        Each page shows one instant.
        """
        matching = self._matching(query, caller)
        start = bisect_right(matching, int(query.cursor or 0), key=attrgetter("id"))
        end = start + query.limit
        cursor = str(matching[end - 1].id) if end < len(matching) else None
        try:
            listed = b",".join(self._encode(matching[start:end]))
        except _ReloadedError:
            return self.list_connections(caller, query)
        return answer_if_changed(
            b'{"connections":[%b],"total":%d,"next_cursor":%b}'
            % (listed, len(matching), json.dumps(cursor).encode())
        )

    @operation(
        "GET /v1/connections/{connection_id}",
        ANY_TOKEN,
        {200: Answer("The connection.", ConnectionView)},
    )
    def show_connection(self, caller: Caller, connection_id: int) -> Response:
        """Show a connection."""
        return answer(
            self.controller.reports.connection(self.controller.record(connection_id, caller.tenant))
        )

    @operation(
        "PATCH /v1/connections/{connection_id}",
        WRITERS,
        {200: Answer("Changed, or in a dry run it would be.", DecidedConnection), 409: _BLOCKED},
    )
    def change_connection(
        self, caller: Caller, connection_id: int, query: DryRun, body: ConnectionPatch
    ) -> Response:
        """Change a connection or a booking.

        A field left out is kept, and null clears it. If the change is blocked, nothing changes.
        """
        outcome = self.controller.amend(connection_id, body, caller, query.dry_run)
        return self._decided(caller, outcome, 200)

    @operation("DELETE /v1/connections/{connection_id}", WRITERS, {204: Answer("Released.")})
    def release_connection(self, caller: Caller, connection_id: int) -> Response:
        """Release a connection.

        Its capacity goes to connections that are waiting or throttled.
        """
        self.controller.release(connection_id, caller)
        return Response(status=204)

    def _owner(self, caller: Caller, named: str | None) -> Caller | None:
        """The tenant that a request is for, unless that is the caller itself."""
        if named is None or named == caller.tenant:
            return None
        if caller.tenant:  # Before the name is looked up, so that it reveals nothing.
            raise ForbiddenError("only an operator can order for another tenant", "tenant")
        if tenant := self.gate.tenant(named):
            return tenant
        raise InputError(f"no tenant's token has the name {named!r}", "tenant")

    def _decided(
        self, caller: Caller, outcome: Outcome, status: int, **overrides: None
    ) -> Response:
        is_change = request.method == "PATCH"
        decision = tenant_view.shown(
            outcome.decision, self.controller.state, caller.tenant, is_change
        )
        if outcome.connection is None:
            detail, reason = decision.explanation, decision.reason
            return problem(409, detail, model=Blocked, reason=reason, decision=decision)
        members = dict(outcome.connection) | overrides
        return answer(DecidedConnection(**members, decision=decision), status)

    def _matching(self, query: ConnectionQuery, caller: Caller) -> list[Record]:
        state, tenant = self.controller.state, caller.tenant
        records = list(map(state.records.__getitem__, state.records))
        if tenant:
            records = [each for each in records if each.tenant == tenant]
        if query.link:
            if (link := state.topology.link(query.link)) is None:
                raise InputError(f"unknown link {query.link!r}", "link")
            records = [each for each in records if link.index in each.route.links]
        if query.port:
            if (port := state.topology.ports.get(query.port)) is None or not caller.sees(port):
                raise InputError(f"unknown port {query.port!r}", "port")
            records = [each for each in records if port.id in each.contract.order.ports]
        if node := query.node:
            if node not in state.topology.nodes:
                raise InputError(f"unknown node {node!r}", "node")
            records = [each for each in records if node in (each.route.nodes or _ends(each))]
        if query.at_risk:
            at_risk = ids_at_risk(state)
            records = [each for each in records if each.id in at_risk]
        if query.unprotected:
            records = [each for each in records if each.id in state.network.backups.unready]
        if query.state:
            records = [each for each in records if state_of(each) == query.state]
        if text := (query.q or "").strip().casefold():
            records = [
                each for each in records if text == str(each.id) or text in _searchable_text(each)
            ]
        return records

    def _encode(self, records: list[Record]) -> Iterator[bytes]:
        """Each connection as JSON, cached until its record, measurements or risks change."""
        controller, state, fresh = self.controller, self.controller.state, 0
        topology = state.topology
        if topology is not self._cached_on:
            self._json_cache, self._cached_on = {}, topology
        if len(self._json_cache) > 2 * len(controller.state.records):
            self._json_cache = {
                k: v for k, v in self._json_cache.items() if k in controller.state.records
            }
        for record in records:
            if state.topology is not topology:
                raise _ReloadedError
            key, dataplane = record.id, controller.dataplane
            measured = dataplane.connection_bps.get(key), dataplane.enforced.get(key)
            source = record, *measured, risk_of(state, record), *state.ports_down_of(record)
            cached = self._json_cache.get(key)
            if cached is None or cached[0] != source:
                cached = source, controller.reports.connection(record).model_dump_json().encode()
                self._json_cache[key] = cached
                fresh += 1
                if fresh % _BATCH == 0:
                    eventlet.sleep(0)
            yield cached[1]


def _ends(record: Record) -> tuple[str, str]:
    return record.contract.order.source, record.contract.order.destination


def _searchable_text(record: Record) -> str:
    contract = record.contract
    words = contract.name, contract.tenant, contract.service_class, *contract.order.ports
    return "\n".join(filter(None, words)).casefold()
