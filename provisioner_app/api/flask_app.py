"""The Flask application: routes, the web page, and which error becomes which status."""

import json
import logging
import re
from collections.abc import Callable
from contextlib import nullcontext
from urllib.parse import quote

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound
from werkzeug.routing import BaseConverter, IntegerConverter

from provisioner_app import web
from provisioner_app.api.auth.gate import Gate
from provisioner_app.api.http.answers import RefusalError, answer, problem
from provisioner_app.api.http.inputs import read_inputs
from provisioner_app.api.http.operation import Operation
from provisioner_app.api.http.pacing import Pacing
from provisioner_app.api.openapi import openapi_document
from provisioner_app.api.routes.calendar import Calendar
from provisioner_app.api.routes.connections import Connections
from provisioner_app.api.routes.decisions import Decisions
from provisioner_app.api.routes.events import Events
from provisioner_app.api.routes.graphs import Graphs
from provisioner_app.api.routes.links import Links
from provisioner_app.api.routes.metrics import Metrics
from provisioner_app.api.routes.network import Network
from provisioner_app.api.routes.risks import Risks
from provisioner_app.api.routes.status import Condition
from provisioner_app.api.routes.usage import Usage
from provisioner_app.control.controller import Controller
from provisioner_app.control.model.exceptions import (
    ForbiddenError,
    NotFoundError,
    NotLeaderError,
    UnavailableError,
)
from provisioner_app.core.errors import InputError, PolicyError
from provisioner_app.store.base import StoreError

log = logging.getLogger(__name__)

_SAFETY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self' data:; font-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _Number(IntegerConverter):
    regex = "[0-9]{1,18}"


class _AnyText(BaseConverter):
    """A link's id is made of node names, which may hold slashes."""

    regex = ".+"
    part_isolating = False


def create_app(controller: Controller) -> Flask:
    """Raises `InputError` if the token file cannot be used."""
    app = Flask(__name__, static_folder=web.STATIC)
    app.url_map.merge_slashes = False
    app.url_map.converters.update({"int": _Number, "str": _AnyText})
    gate, pacing = Gate(controller), Pacing()
    resources = [
        Connections(controller, gate),
        Decisions(controller),
        Usage(controller, gate),
        *(kind(controller) for kind in (Links, Network, Calendar, Risks, Graphs, Condition)),
        Events(controller, gate),
        Metrics(controller, gate),  # After `Events`, to which it passes new events on.
    ]
    operations = [each for resource in resources for each in resource.operations()]
    for each in operations:
        app.add_url_rule(
            _rule(each), each.handler.__name__, _view(each, gate, pacing), methods=[each.method]
        )
    document = json.dumps(openapi_document(operations)).encode()
    app.add_url_rule("/openapi.json", "openapi", lambda: answer(document))
    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
    app.register_error_handler(Exception, _answer_error)
    app.after_request(_add_common_headers)
    return app


def _rule(operation: Operation) -> str:
    """Turns "/v1/links/{link_id}" into Flask's "/v1/links/<str:link_id>"."""
    kinds = operation.inputs
    return re.sub(r"\{(\w+)\}", lambda at: f"<{kinds[at[1]].__name__}:{at[1]}>", operation.path)


def _view(operation: Operation, gate: Gate, pacing: Pacing) -> Callable[..., Response]:
    def view(**values: object) -> Response:
        tenant = None
        if operation.roles:
            values["caller"] = caller = gate.admit(request, operation.roles)
            tenant = caller.tenant
        values |= read_inputs(request, operation)
        with pacing.turn_of(tenant) if tenant and operation.method == "GET" else nullcontext():
            return operation.handler(**{name: values[name] for name in operation.inputs})

    return view


def _answer_error(error: Exception) -> Response:
    match error:
        case RefusalError():
            return error.answer()
        case InputError():
            return problem(422, str(error), error.field)
        case ForbiddenError():
            return problem(403, str(error), error.field)
        case NotFoundError():
            return problem(404, str(error))
        case NotLeaderError(leader=str(leader)):
            response = problem(307, str(error))
            query = quote(request.query_string, safe="=&%+")
            response.location = leader + quote(request.path) + (query and f"?{query}")
            return response
        case UnavailableError() | StoreError():
            return problem(503, str(error))
        case PolicyError():
            return problem(500, f"{error}. Nothing has changed")
        case NotFound():
            return problem(404, f"there is nothing at {request.path}; see /openapi.json")
        case MethodNotAllowed():
            allowed = ", ".join(sorted(error.valid_methods or ()))
            response = problem(405, f"this path takes {allowed}")
            response.headers["Allow"] = allowed
            return response
        case HTTPException(code=int(status)):
            return problem(status, error.description or "")
    log.error("%s %r failed", request.method, request.path, exc_info=error)
    return problem(500, "the controller had an internal error; its log has the details")


def _add_common_headers(response: Response) -> Response:
    response.headers.extend(_SAFETY_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    if response.status_code == 204:
        del response.content_type
    return response
