"""/v1/events"""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import takewhile
from time import monotonic

from eventlet.event import Event as Signal
from flask import Request, Response, request

from provisioner_app.api.answers import RefusalError
from provisioner_app.api.gate import Gate
from provisioner_app.api.operation import ANY_TOKEN, Answer, Resource, operation
from provisioner_app.api.protocol import send_at_once
from provisioner_app.api.schemas import ProblemDetails
from provisioner_app.control.callers import Caller
from provisioner_app.control.controller import Controller
from provisioner_app.control.events import Event

# A stream holds its socket for good, so together they may take only half of the server's.
MAX_STREAMS = 256
MAX_STREAMS_PER_TENANT = 32
HEARTBEAT_S = 5.0

_EVENT_STREAM = "text/event-stream"
_EVENTS_AT_ONCE = 100
_GAP = {"type": "gap", "detail": "some events are no longer kept; read /v1/connections again"}


class Events(Resource):
    def __init__(self, controller: Controller, gate: Gate) -> None:
        super().__init__(controller)
        self._gate = gate
        self._open: Counter[str | None] = Counter()
        self._news = Signal()
        controller.books.events.on_news = self._wake_streams

    @operation(
        "GET /v1/events",
        ANY_TOKEN,
        {
            200: Answer("Server-sent events, without end.", _EVENT_STREAM),
            422: Answer("`Last-Event-ID` is not an event's id.", ProblemDetails),
            503: Answer("Too many streams are open.", ProblemDetails),
        },
    )
    def stream_events(self, caller: Caller, last_event_id: int | None) -> Response:
        """Stream what happens to connections, from their booking to their end.

        With `Last-Event-ID` it goes on after that event, or begins with a `gap` if it cannot.
        """
        tenant = caller.tenant
        if tenant and self._open[tenant] >= MAX_STREAMS_PER_TENANT:
            raise RefusalError(503, f"a tenant may have {MAX_STREAMS_PER_TENANT} streams open")
        if self._open.total() >= MAX_STREAMS:
            raise RefusalError(503, f"{MAX_STREAMS} streams are open already")
        if last_event_id is None:
            last_event_id = self.controller.books.events.latest(tenant)
        send_at_once(request.environ)
        call, parts = Request(request.environ), self._stream(tenant, last_event_id)
        stream = takewhile(lambda _: self._still_admitted(call, caller), parts)
        response = Response(stream, mimetype=_EVENT_STREAM)
        response.headers["X-Accel-Buffering"] = "no"  # Or nginx would hold events back.
        self._open[tenant] += 1
        response.call_on_close(lambda: self._open.subtract([tenant]))
        return response

    def _stream(self, tenant: str | None, cursor: int) -> Iterator[str]:
        events = self.controller.books.events
        yield f"retry: 1000\nid: {cursor}\n\n"  # A place to resume from, before any event.
        beat_at = monotonic() + HEARTBEAT_S
        while True:
            if not events.has_all_after(cursor, tenant):
                # It tells the client to read the present state, so older events are of no use.
                cursor = events.latest(tenant)
                yield f"id: {cursor}\nevent: gap\ndata: {json.dumps(_GAP)}\n\n"
            elif news := events.after(cursor, tenant):
                cursor = news[-1].sequence
                for first in range(0, len(news), _EVENTS_AT_ONCE):
                    yield "".join(map(_encoded, news[first : first + _EVENTS_AT_ONCE]))
            elif monotonic() >= beat_at:
                beat_at = monotonic() + HEARTBEAT_S
                yield ":\n\n"  # Only a write shows that a client has gone.
            else:
                self._news.wait(beat_at - monotonic())

    def _wake_streams(self) -> None:
        news, self._news = self._news, Signal()
        news.send()

    def _still_admitted(self, call: Request, caller: Caller) -> bool:
        """A token that is revoked, or given to another, loses its streams."""
        try:
            return self._gate.admit(call, ANY_TOKEN).tenant == caller.tenant
        except RefusalError:
            return False


def _encoded(event: Event) -> str:
    data = event.model_dump_json(exclude={"previous"})
    return f"id: {event.sequence}\nevent: {event.type}\ndata: {data}\n\n"
