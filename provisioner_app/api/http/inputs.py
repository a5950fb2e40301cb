"""A request's query, body and headers as checked values."""

import re
from typing import Any

from flask import Request
from pydantic import BaseModel

from provisioner_app.api.http.answers import RefusalError
from provisioner_app.api.http.operation import Operation
from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import parse_json
from provisioner_app.formats.values.fields import validate

IDEMPOTENCY_KEY = re.compile("[ -~]{1,255}")
EVENT_ID = re.compile("[0-9]{0,18}")


def read_inputs(request: Request, operation: Operation) -> dict[str, Any]:
    inputs: dict[str, Any] = {}
    if operation.query:
        inputs["query"] = validate(operation.query, _query(request, operation))
    if "body" in operation.inputs:
        inputs["body"] = _checked(operation.inputs["body"], _body(request))
    if "idempotency_key" in operation.inputs:
        inputs["idempotency_key"] = _idempotency_key(request)
    if "last_event_id" in operation.inputs:
        inputs["last_event_id"] = _last_event_id(request)
    return inputs


def _query(request: Request, operation: Operation) -> dict[str, str]:
    try:
        given = dict(request.args.lists())
    except UnicodeDecodeError:
        raise RefusalError(400, "it is not UTF-8", "query") from None
    for name, values in given.items():
        if len(values) > 1:
            raise InputError("it is given more than once", name)
    # In a read, an empty parameter is ignored. In a write it is validated, so that a bare
    # `?dry_run` is not taken for a real request.
    return {name: value for name, (value,) in given.items() if value or operation.writes}


def _body(request: Request) -> object:
    """Parse the body as JSON whatever its content type, since `curl -d` labels it a form."""
    try:
        text = request.get_data().decode("utf-8-sig")
        if not text.strip():
            raise InputError("it is empty; send a JSON object")
        return parse_json(text)
    except UnicodeDecodeError as error:
        raise RefusalError(400, f"byte {error.start + 1} is not UTF-8", "body") from None
    except InputError as error:
        raise RefusalError(400, str(error), "body") from None


def _checked(model: type[BaseModel], document: object) -> BaseModel:
    try:
        return validate(model, document)
    except InputError as error:
        raise InputError(error.message, error.field or "body") from None


def _idempotency_key(request: Request) -> str | None:
    key = request.headers.get("Idempotency-Key")
    if key is not None and not IDEMPOTENCY_KEY.fullmatch(key):
        raise InputError("a key is 1 to 255 printable ASCII characters", "Idempotency-Key")
    return key


def _last_event_id(request: Request) -> int | None:
    text = request.headers.get("Last-Event-ID", "")
    if not EVENT_ID.fullmatch(text):
        raise InputError("an event's id is a whole number", "Last-Event-ID")
    return int(text) if text else None
