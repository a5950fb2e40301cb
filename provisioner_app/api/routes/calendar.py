"""/v1/availability and /v1/calendar"""

from itertools import islice

from flask import Response

from provisioner_app.api.http.answers import answer, first_page
from provisioner_app.api.http.operation import ANY_TOKEN, Answer, Resource, operation
from provisioner_app.api.schemas import (
    AvailabilityQuery,
    CalendarQuery,
    LinkCalendar,
    Overview,
    OverviewQuery,
)
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.connection_view import Availability
from provisioner_app.control.reports import calendar
from provisioner_app.control.reports.worker_thread import in_worker_thread
from provisioner_app.core.errors import InputError
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.timing import LATE_S
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.values.fields import validate

_AT_RISK_LISTED = 100


class Calendar(Resource):
    @operation("GET /v1/availability", ANY_TOKEN, {200: Answer("The highest rate.", Availability)})
    def show_availability(self, caller: Caller, query: AvailabilityQuery) -> Response:
        """Show the most that can be guaranteed between two nodes for a term.

        It assumes that every other connection is throttled to its minimum, if the policy throttles
        at all. It ignores prices and quotas, but not the share that tenants may book.
        """
        asked = validate(ConnectionRequest, dict(query) | {"bandwidth": 1})
        return answer(self.controller.availability(asked, caller))

    @operation("GET /v1/calendar", ANY_TOKEN, {200: Answer("The steps.", LinkCalendar)})
    def show_calendar(self, caller: Caller, query: CalendarQuery) -> Response:
        """Show what is guaranteed on a link over time."""
        state = self.controller.state
        link, port = state.topology.link(query.link), state.topology.ports.get(query.link)
        index = link.index if link else port.link if port and caller.sees(port) else None
        if index is None:
            raise InputError(f"unknown link {query.link!r}", "link")
        every = calendar.steps(state.network, index, caller.tenant, state.clock())
        steps, truncated = first_page(every, query.limit)
        return answer(LinkCalendar(link=query.link, steps=steps, truncated=truncated))

    @operation("GET /v1/calendar/overview", ANY_TOKEN, {200: Answer("Every link.", Overview)})
    def show_overview(self, caller: Caller, query: OverviewQuery) -> Response:
        """Show what is guaranteed on each link in each period, with maintenance and risks."""
        state, reports, tenant = self.controller.state, self.controller.reports, caller.tenant
        now = state.clock()
        first_s = now if query.from_s is None else query.from_s
        times = [first_s + number * query.period_s for number in range(query.periods + 1)]
        if times[1] <= now - LATE_S:
            raise InputError("the first period is over; the calendar has no past", "from")

        risks = calendar.risks_before(state, times[-1], tenant)
        listed = [reports.connection(state.records[key]) for key in islice(risks, _AT_RISK_LISTED)]
        windows = [x for x in reports.windows() if x.start_at < times[-1] and x.end_at > times[0]]
        ahead = [min(times[1], max(now, times[0])), *times[1:]]

        def encoded(network: Network) -> bytes:
            rows = [calendar.row(network, x, tenant, ahead, risks) for x in network.topology.links]
            overview = Overview(
                times=times,
                links=rows,
                maintenance=windows,
                at_risk=listed,
                at_risk_total=len(risks),
            )
            return overview.model_dump_json().encode()

        return answer(in_worker_thread(lambda: state.network.copy(), encoded))
