"""/v1/usage and /v1/quotas"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from math import inf
from sys import maxsize

from flask import Response, request

from provisioner_app.api.auth.gate import Gate
from provisioner_app.api.http.answers import JSON, answer, first_page
from provisioner_app.api.http.operation import ANY_TOKEN, Answer, Resource, operation
from provisioner_app.api.schemas import (
    ConnectionUsage,
    ProblemDetails,
    QuotaList,
    QuotaQuery,
    SpanQuery,
    UsagePage,
    UsageQuery,
)
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.exceptions import NotFoundError
from provisioner_app.control.model.spans import Span
from provisioner_app.control.reports import quota_use
from provisioner_app.control.reports.usage import rows_by_connection
from provisioner_app.control.reports.worker_thread import in_worker_thread
from provisioner_app.formats.usage_csv import usage_lines

_CSV = "text/csv"
_LINES_AT_ONCE = 500
_NO_STORE = Answer("The store cannot be read.", ProblemDetails)
_NO_TENANT = Answer("There is no such tenant.", ProblemDetails)


@dataclass
class Usage(Resource):
    gate: Gate

    @operation(
        "GET /v1/usage",
        ANY_TOKEN,
        {
            200: Answer("A page; or with `Accept: text/csv`, every row.", UsagePage, _CSV),
            404: _NO_TENANT,
            503: _NO_STORE,
        },
    )
    def list_usage(self, caller: Caller, query: UsageQuery) -> Response:
        """List what each connection used, live or ended, by id.

        Every figure is clipped exactly at `from` and `to`, so adjoining periods add up.
        A connection's cancellation charges are a second row, and `limit` counts connections.
        """
        from_s = -inf if query.from_s is None else query.from_s
        to_s = inf if query.to_s is None else query.to_s
        tenant = self._tenant(caller, query.tenant).tenant
        ids = range(int(query.cursor or 0) + 1, maxsize if from_s < to_s else 0)
        spans = self.controller.usage.spans(ids, from_s, to_s, tenant)
        groups = rows_by_connection(spans, from_s, to_s)
        complete_from = self.controller.state.usage_from
        limit = query.limit
        if request.accept_mimetypes.best_match([JSON, _CSV]) == _CSV:
            groups = islice(groups, limit if "limit" in query.model_fields_set else None)
            rows = chain.from_iterable(groups)
            response = _streamed(usage_lines(row.model_dump(by_alias=True) for row in rows))
            response.headers["Usage-Complete-From"] = str(complete_from)
            return response
        first_groups, has_more = first_page(groups, limit)
        page = list(chain.from_iterable(first_groups))
        cursor = str(page[-1].connection_id) if has_more else None
        return answer(UsagePage(usage=page, next_cursor=cursor, complete_from=complete_from))

    @operation(
        "GET /v1/usage/{connection_id}",
        ANY_TOKEN,
        {200: Answer("Its usage.", ConnectionUsage), 503: _NO_STORE},
    )
    def show_usage(self, caller: Caller, connection_id: int, query: SpanQuery) -> Response:
        """Show a connection's rate over its life, even after it has ended."""
        latest: deque[Span] = deque(maxlen=query.limit)

        def spans() -> Iterator[Span]:
            ids = range(connection_id, connection_id + 1)
            for span in self.controller.usage.spans(ids, tenant=caller.tenant):
                if not span.charge:
                    latest.append(span)
                yield span

        for rows in rows_by_connection(spans()):
            charge = rows[-1].revenue if rows[-1].kind == "cancellation" else 0.0
            whole_life = dict(rows[0]) | {"cancellation_charge": charge}
            return answer(ConnectionUsage(**whole_life, spans=list(latest)))
        raise NotFoundError(f"there is no usage of a connection {connection_id}")

    @operation(
        "GET /v1/quotas",
        ANY_TOKEN,
        {200: Answer("By name.", QuotaList), 404: _NO_TENANT, 503: _NO_STORE},
    )
    def list_quotas(self, caller: Caller, query: QuotaQuery) -> Response:
        """List how much of its quota each tenant uses.

        A tenant gets only its own, with the limits of the token that it has sent.
        """
        state, asked = self.controller.state, self._tenant(caller, query.tenant)
        if name := asked.tenant:
            tenants, records = [asked], state.records_of(name)
        else:
            tenants, records = self.gate.tenants(), list(state.records.values())
        quotas = in_worker_thread(state.clock, lambda now: quota_use.of_all(tenants, records, now))
        return answer(QuotaList(quotas=quotas))

    def _tenant(self, caller: Caller, named: str | None) -> Caller:
        """The tenant that is named, or else the caller. To a tenant, there is no other."""
        if named in (None, caller.tenant):
            return caller
        if named and not caller.tenant:
            for each in self.gate.tenants():
                if each.name == named:
                    return each
            if self.controller.usage.has_any_of(named):  # Its token may have been revoked.
                return Caller(name=named, role="tenant")
        raise NotFoundError(f"there is no such tenant: {named!r}")


def _streamed(lines: Iterator[str]) -> Response:
    """Stream the CSV. The first chunk is read now, so that a failing store gives a 503.

    A store that fails later truncates the answer.
    """
    chunks = iter(lambda: "".join(islice(lines, _LINES_AT_ONCE)), "")
    return Response(chain([next(chunks)], chunks), mimetype=_CSV)
