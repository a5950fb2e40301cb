"""One REST operation, described once for the router and for the OpenAPI document."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args, get_type_hints

from flask import Response
from pydantic import BaseModel

from provisioner_app.api.schemas import NoQuery
from provisioner_app.control.controller import Controller
from provisioner_app.control.model.callers import AccessRole

Handler = Callable[..., Response]
Roles = tuple[AccessRole, ...]

PUBLIC: Roles = ()
ANY_TOKEN: Roles = get_args(AccessRole)
WRITERS: Roles = ("tenant", "operator")
STAFF: Roles = ("read-only", "operator")
OPERATORS: Roles = ("operator",)


class Answer(NamedTuple):
    """One possible response of an operation.

    `content` is a model, the media type of a text, or None for no body. `or_text` is another media
    type that the client can ask for.
    """

    description: str
    content: type[BaseModel] | str | None = None
    or_text: str | None = None


UNCHANGED = Answer("Unchanged since the ETag in `If-None-Match`.")


class Operation(NamedTuple):
    """A route and its handler.

    `answers` leaves out the errors that follow from the roles, body and method: `openapi` adds
    them. `inputs` are the handler's parameters and their types: `caller`, `query`, `body`,
    `idempotency_key`, `last_event_id` and the parameters in the path.
    """

    group: str
    method: str
    path: str
    roles: Roles
    answers: Mapping[int, Answer]
    handler: Handler
    inputs: Mapping[str, Any]

    @property
    def writes(self) -> bool:
        return self.method != "GET"

    @property
    def query(self) -> type[BaseModel] | None:
        """The query's model. Every write has one, so that a misspelt `dry_run` is refused."""
        model: type[BaseModel] | None = self.inputs.get("query", NoQuery if self.writes else None)
        return model


def operation(
    route: str, roles: Roles, answers: Mapping[int, Answer]
) -> Callable[[Handler], Handler]:
    """Make a method of a `Resource` the handler of a route, such as "GET /v1/links"."""

    def mark(handler: Handler) -> Handler:
        handler.__dict__["route"] = (*route.split(), roles, answers)
        return handler

    return mark


@dataclass
class Resource:
    """Operations that belong together. Their docstrings go into the OpenAPI document."""

    controller: Controller

    def operations(self) -> list[Operation]:
        found = []
        for name, member in vars(type(self)).items():
            if hasattr(member, "route"):
                method, path, roles, answers = member.route
                inputs = {k: kind for k, kind in get_type_hints(member).items() if k != "return"}
                group, handler = type(self).__name__, getattr(self, name)
                found.append(Operation(group, method, path, roles, answers, handler, inputs))
        return found
