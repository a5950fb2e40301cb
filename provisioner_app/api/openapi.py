"""The OpenAPI document, made from the operations and the models that validate them."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, models_json_schema

from provisioner_app import __version__
from provisioner_app.api.http.answers import JSON, PROBLEM_JSON
from provisioner_app.api.http.inputs import EVENT_ID, IDEMPOTENCY_KEY
from provisioner_app.api.http.operation import Answer, Operation
from provisioner_app.api.http.protocol import MAX_BODY_BYTES
from provisioner_app.api.schemas import ProblemDetails

Json = dict[str, Any]
References = Mapping[tuple[Any, JsonSchemaMode], Json]

_ERRORS = {
    307: "This controller is a standby. `Location` names the leader.",
    400: "The request is not valid HTTP, or its body is not JSON in UTF-8.",
    401: "The bearer token is missing or not valid.",
    403: "The token's role or limits forbid it, or a page from another origin sent it.",
    404: "There is no such thing, or it is another tenant's.",
    408: "The request was sent too slowly.",
    413: f"The body is over {MAX_BODY_BYTES:,} bytes.",
    414: "The URL is too long.",
    422: "A field or parameter cannot be used; `field` names it.",
    431: "The headers are too long or too many.",
    503: "A switch or the store did not confirm, or too many are waiting. Nothing has changed, "
    "unless the leader changed meanwhile: then retry with the same Idempotency-Key.",
}
_REQUEST_HEADERS = {
    "idempotency_key": (
        "Idempotency-Key",
        IDEMPOTENCY_KEY,
        "The same request sent again with this key gets the first answer.",
    ),
    "last_event_id": ("Last-Event-ID", EVENT_ID, "The last event that was received."),
}
_HEADERS = {201: "Location", 307: "Location", 401: "WWW-Authenticate", 503: "Retry-After"}


class _SchemaWithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def openapi_document(operations: Sequence[Operation]) -> Json:
    references, schemas = models_json_schema(
        list(dict.fromkeys(model for each in operations for model in _models(each))),
        ref_template="#/components/schemas/{model}",
        schema_generator=_SchemaWithoutTitles,
    )
    paths: dict[str, Json] = {}
    for each in operations:
        paths.setdefault(each.path, {})[each.method.lower()] = _describe(each, references)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Provisioner",
            "version": __version__,
            "description": "Rates are in bit/s; one that is sent may also be a string such as "
            '"10Gbps". Times are seconds since 1970, UTC. Errors are RFC 9457 problem details.',
        },
        "paths": paths,
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {
                "token": {
                    "type": "http",
                    "scheme": "bearer",
                    "description": "Needed only if the controller has the setting TOKENS.",
                }
            },
        },
    }


def _answers(operation: Operation) -> dict[int, Answer]:
    possible = {
        (400, 408, 413, 414, 431): True,
        (401, 403): operation.roles,
        (404,): "{" in operation.path,
        (422,): operation.query,
        (307, 503): operation.writes,
    }
    errors = {
        status: Answer(_ERRORS[status], ProblemDetails)
        for statuses, applies in possible.items()
        for status in statuses
        if applies
    }
    return dict(sorted({**errors, **operation.answers}.items()))


def _models(operation: Operation) -> Iterator[tuple[type[BaseModel], JsonSchemaMode]]:
    if "body" in operation.inputs:
        yield operation.inputs["body"], "validation"
    for answer in _answers(operation).values():
        if isinstance(answer.content, type):
            yield answer.content, "serialization"


def _describe(operation: Operation, references: References) -> Json:
    summary, _, details = (inspect.getdoc(operation.handler) or "").partition("\n\n")
    roles = f"Roles: {', '.join(operation.roles)}." if operation.roles else "It needs no token."
    described: Json = {
        "operationId": operation.handler.__name__,
        "tags": [operation.group],
        "summary": summary.removesuffix("."),
        "description": " ".join([*details.split(), roles]),
        "security": [{"token": []}] if operation.roles else [],
        "parameters": list(_parameters(operation)),
        "responses": {
            str(status): _response(status, answer, references)
            for status, answer in _answers(operation).items()
        },
    }
    if body := operation.inputs.get("body"):
        content = {JSON: {"schema": references[body, "validation"]}}
        described["requestBody"] = {"required": True, "content": content}
    return described


def _parameters(operation: Operation) -> Iterator[Json]:
    for name, kind in operation.inputs.items():
        if f"{{{name}}}" in operation.path:
            schema = {"type": "integer", "minimum": 1} if kind is int else {"type": "string"}
            yield {"name": name, "in": "path", "required": True, "schema": schema}
    query = (
        operation.query.model_json_schema(schema_generator=_SchemaWithoutTitles)
        if operation.query
        else {}
    )
    for name, schema in query.get("properties", {}).items():
        yield {
            "name": name,
            "in": "query",
            "description": schema.pop("description", ""),
            "allowEmptyValue": not operation.writes,
            "schema": _no_null(schema),
        }
    for name, (header, pattern, description) in _REQUEST_HEADERS.items():
        if name in operation.inputs:
            schema = {"type": "string", "pattern": f"^{pattern.pattern}$"}
            yield {"name": header, "in": "header", "description": description, "schema": schema}


def _no_null(schema: Json) -> Json:
    """Remove null from a schema: a query parameter can be left out, but cannot be null."""
    if "anyOf" not in schema:
        return schema
    options = [option for option in schema["anyOf"] if option.get("type") != "null"]
    return options[0] if len(options) == 1 else {"anyOf": options}


def _response(status: int, answer: Answer, references: References) -> Json:
    response: Json = {"description": answer.description}
    if isinstance(answer.content, str):
        response["content"] = {answer.content: {"schema": {"type": "string"}}}
    elif answer.content:
        media_type = PROBLEM_JSON if issubclass(answer.content, ProblemDetails) else JSON
        response["content"] = {media_type: {"schema": references[answer.content, "serialization"]}}
    if answer.or_text:
        response["content"][answer.or_text] = {"schema": {"type": "string"}}
    if status in _HEADERS:
        response["headers"] = {_HEADERS[status]: {"required": True, "schema": {"type": "string"}}}
    return response
