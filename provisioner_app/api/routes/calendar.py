"""/v1/availability and /v1/calendar"""

from flask import Response

from provisioner_app.api.http.answers import answer, first_page
from provisioner_app.api.http.operation import ANY_TOKEN, Answer, Resource, operation
from provisioner_app.api.schemas import AvailabilityQuery, CalendarQuery, LinkCalendar
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.connection_view import Availability
from provisioner_app.core.errors import InputError
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.values.fields import validate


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
        calendar = self.controller.reports.calendar(index, caller.tenant)
        steps, truncated = first_page(calendar, query.limit)
        return answer(LinkCalendar(link=query.link, steps=steps, truncated=truncated))
