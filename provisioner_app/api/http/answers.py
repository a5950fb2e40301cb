"""Models as HTTP answers, and errors as problem details."""

import hashlib
from collections.abc import Iterable
from http import HTTPStatus
from itertools import islice
from typing import Any, TypeVar

from flask import Response, request
from pydantic import BaseModel

from provisioner_app.api.schemas import ProblemDetails

T = TypeVar("T")

JSON = "application/json"
PROBLEM_JSON = "application/problem+json"
RETRY_AFTER_S = 1

_MAX_DETAIL = 1000


class RefusalError(Exception):
    """An error of the HTTP layer itself, such as a bad token or a body that is too large."""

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
    """Answer with an ETag, or with 304 if a polling client already has this content."""
    response = answer(content)
    tag = hashlib.blake2b(response.get_data(), digest_size=12).hexdigest()
    if request.if_none_match.contains_weak(tag):
        response = Response(status=304)
    response.set_etag(tag)
    response.headers["Cache-Control"] = "private, no-cache"
    return response


def first_page(items: Iterable[T], limit: int) -> tuple[list[T], bool]:
    """The first `limit` items, and whether there are more."""
    page = list(islice(items, limit + 1))
    return page[:limit], len(page) > limit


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
        detail=_sanitised(detail),
        field=field and _sanitised(field),
        **members,
    )
    response = answer(details, status)
    response.content_type = PROBLEM_JSON
    if status == 401:
        response.headers["WWW-Authenticate"] = 'Bearer realm="provisioner"'
    if status == 503:
        response.headers["Retry-After"] = str(RETRY_AFTER_S)
    return response


def _sanitised(text: str) -> str:
    """Shorten and escape a message, which may repeat long or invalid text from the client."""
    return text[:_MAX_DETAIL].encode(errors="backslashreplace").decode()
