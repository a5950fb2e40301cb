"""Models as HTTP answers, and errors as problem details."""

import hashlib
from http import HTTPStatus
from typing import Any

from flask import Response, request
from pydantic import BaseModel

from provisioner_app.api.schemas import ProblemDetails

JSON = "application/json"
PROBLEM_JSON = "application/problem+json"
RETRY_AFTER_S = 1

_MAX_DETAIL = 1000


class RefusalError(Exception):
    """An error that only HTTP knows: a bad token, a body that is too large."""

    def __init__(self, status: int, detail: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {detail}" if field else detail)
        self.status, self.field = status, field

    def answer(self) -> Response:
        return problem(self.status, str(self), self.field)


def answer(content: BaseModel | bytes, status: int = 200) -> Response:
    body = (
        content if isinstance(content, bytes) else content.model_dump_json(by_alias=True).encode()
    )
    return Response(body + b"\n", status, content_type=JSON)


def answer_if_changed(content: BaseModel | bytes) -> Response:
    """For what clients poll: 304 if they have it already."""
    response = answer(content)
    tag = hashlib.blake2b(response.get_data(), digest_size=12).hexdigest()
    if request.if_none_match.contains_weak(tag):
        response = Response(status=304)
    response.set_etag(tag)
    response.headers["Cache-Control"] = "private, no-cache"
    return response


def problem(
    status: int,
    detail: str,
    field: str | None = None,
    model: type[ProblemDetails] = ProblemDetails,
    **members: Any,
) -> Response:
    details = model(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=_quotable(detail),
        field=field and _quotable(field),
        **members,
    )
    response = answer(details, status)
    response.content_type = PROBLEM_JSON
    if status == 401:
        response.headers["WWW-Authenticate"] = 'Bearer realm="provisioner"'
    if status == 503:
        response.headers["Retry-After"] = str(RETRY_AFTER_S)
    return response


def _quotable(text: str) -> str:
    """A message may repeat the client's own text, which need be neither short nor Unicode."""
    return text[:_MAX_DETAIL].encode(errors="backslashreplace").decode()
