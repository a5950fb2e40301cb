"""/v1/events"""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import takewhile
from time import monotonic

import eventlet
from eventlet.event import Event as Signal
from flask import Request, Response, request

from provisioner_app.api.auth.gate import Gate
from provisioner_app.api.http.answers import RefusalError
from provisioner_app.api.http.operation import ANY_TOKEN, Answer, Resource, operation
from provisioner_app.api.http.protocol import send_at_once
from provisioner_app.api.schemas import ProblemDetails
from provisioner_app.control.controller import Controller
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.events import Event

# A stream never frees its socket, so streams may use only half of the server's sockets.
MAX_STREAMS = 256
MAX_STREAMS_PER_TENANT = 32
HEARTBEAT_S = 5.0

# Once half are open, the rest are for tenants' first streams, and the last for the operator.
_SURE_FOR_A_TENANT = 2
_ALL_TENANTS = MAX_STREAMS - 16
_EVENT_STREAM = "text/event-stream"
_EVENTS_AT_ONCE = 100
_CATCH_UP_S = 10.0  # Twice the longest pause between a standby's reads.
_POLL_S = 0.1
_GAP = {"type": "gap", "detail": "some events are no longer kept; read /v1/connections again"}


class Events(Resource):
    def __init__(self, controller: Controller, gate: Gate) -> None:
        super().__init__(controller)
        self._gate = gate
        self._open: Counter[str | None] = Counter()
        self._new_events = Signal()
        controller.state.events.on_new_events = self._wake_streams

    @operation(
        "GET /v1/events",
        ANY_TOKEN,
        {
            200: Answer("Server-sent events, without end.", _EVENT_STREAM),
            422: Answer("`Last-Event-ID` is not an event's id.", ProblemDetails),
            503: Answer("Too many streams are open, or a standby cannot catch up.", ProblemDetails),
        },
    )
    def stream_events(self, caller: Caller, last_event_id: int | None) -> Response:
        """Stream what happens to connections, from their booking to their end.

        With `Last-Event-ID` it goes on after that event, or begins with a `gap` if it cannot.
        """
        tenant = caller.tenant
        if tenant and self._open[tenant] >= MAX_STREAMS_PER_TENANT:
            raise RefusalError(503, f"a tenant may have {MAX_STREAMS_PER_TENANT} streams open")
        limit = MAX_STREAMS
        if tenant:
            limit = _ALL_TENANTS if self._open[tenant] < _SURE_FOR_A_TENANT else MAX_STREAMS // 2
        if self._open.total() >= limit:
            raise RefusalError(503, f"{self._open.total()} streams are open already")
        self._open[tenant] += 1  # A caller that waits for the catch-up holds a socket too.
        try:
            cursor = self._first_cursor(tenant, last_event_id)
        finally:
            self._open[tenant] -= 1
        send_at_once(request.environ)
        call, parts = Request(request.environ), self._stream(tenant, cursor)
        stream = takewhile(lambda _: self._still_admitted(call, caller), parts)
        response = Response(stream, mimetype=_EVENT_STREAM)
        response.headers["X-Accel-Buffering"] = "no"  # Otherwise nginx would buffer the events.
        self._open[tenant] += 1
        response.call_on_close(lambda: self._open.subtract([tenant]))
        return response

    def _first_cursor(self, tenant: str | None, last_event_id: int | None) -> int:
        controller, events = self.controller, self.controller.state.events
        if last_event_id is None:
            if controller.followed_up_to is None and controller.role == "standby":
                # A standby that has just started would send all history as new events.
                self._catch_up()
            return events.latest(tenant)
        if last_event_id > events.latest(tenant):  # Another controller may have sent that event.
            self._catch_up()
        return last_event_id

    def _catch_up(self) -> None:
        """Wait until the state has all that the store has now, without an extra store read."""
        controller, state = self.controller, self.controller.state
        asked, recording = monotonic(), state.committing_at

        def has_caught_up() -> bool:
            # A standby can read a commit before the store confirms it to the leader.
            if controller.role == "leader":
                return recording is None or state.committing_at != recording
            return (controller.followed_up_to or 0.0) >= asked

        while not has_caught_up():
            store_is_unreachable = controller.role == "standby" and controller.writer.store_error
            if store_is_unreachable or monotonic() > asked + _CATCH_UP_S:
                raise RefusalError(503, "this controller cannot catch up with its store just now")
            eventlet.sleep(_POLL_S)

    def _stream(self, tenant: str | None, cursor: int) -> Iterator[str]:
        events = self.controller.state.events
        yield f"retry: 1000\nid: {cursor}\n\n"  # Lets a client resume even before the first event.
        heartbeat_at = monotonic() + HEARTBEAT_S
        while True:
            if not events.has_all_after(cursor, tenant):
                # A gap makes the client read the present state, so older events are skipped.
                cursor = events.latest(tenant)
                yield f"id: {cursor}\nevent: gap\ndata: {json.dumps(_GAP)}\n\n"
            elif batch := events.after(cursor, tenant):
                cursor = batch[-1].sequence
                for first in range(0, len(batch), _EVENTS_AT_ONCE):
                    yield "".join(map(_encoded, batch[first : first + _EVENTS_AT_ONCE]))
            elif monotonic() >= heartbeat_at:
                heartbeat_at = monotonic() + HEARTBEAT_S
                yield ":\n\n"  # A heartbeat: only a write detects a closed client.
            else:
                self._new_events.wait(heartbeat_at - monotonic())

    def _wake_streams(self) -> None:
        signal, self._new_events = self._new_events, Signal()
        signal.send()

    def _still_admitted(self, call: Request, caller: Caller) -> bool:
        """False once the token is revoked or given to another tenant, which ends the stream."""
        try:
            return self._gate.admit(call, ANY_TOKEN).tenant == caller.tenant
        except RefusalError:
            return False


def _encoded(event: Event) -> str:
    data = event.model_dump_json(exclude={"previous"})
    return f"id: {event.sequence}\nevent: {event.type}\ndata: {data}\n\n"
