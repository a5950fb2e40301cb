"""The client's exceptions. There is one class for each way that a caller might react."""

from typing import Any, cast

from provisioner_app.client.results import Decision, ReloadReport


class ClientError(Exception):
    """A call failed.

    `field` names the argument to look at, if one is known. `problem` is the controller's answer,
    as in RFC 9457, and is empty if there was no answer.
    """

    def __init__(
        self, message: str, field: str | None = None, problem: dict[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.field = field
        self.problem = problem or {}


class BlockedError(ClientError):
    """The controller decided against a request or a change. Nothing has changed."""

    @property
    def decision(self) -> Decision:
        """The decision, with its `reason` and the best offer that was refused."""
        decision: Decision = self.problem["decision"]
        return decision


class ReloadRefusedError(ClientError):
    """A reload would drop connections, and was not forced. Nothing has changed."""

    @property
    def report(self) -> ReloadReport:
        """What it would do. `dropped` is what stands in the way."""
        return cast(ReloadReport, self.problem)


class BadInputError(ClientError, ValueError):
    """An argument cannot be used."""


class DeniedError(ClientError):
    """The token is missing, wrong, or not allowed to do this."""


class NotFoundError(ClientError):
    """There is no such connection, link or maintenance window."""


class UnavailableError(ClientError):
    """No controller could serve the call. The message says if a change may have been made."""


def refusal(status: int, body: object) -> ClientError:
    """The exception for an HTTP answer that is not a success."""
    problem = body if isinstance(body, dict) else {}
    message = str(problem.get("detail") or problem.get("title") or f"HTTP status {status}")
    kind: type[ClientError] = UnavailableError
    if status == 409 and "decision" in problem:
        kind = BlockedError
    elif status == 409 and "dropped" in problem:
        kind = ReloadRefusedError
    elif status in (401, 403):
        kind = DeniedError
    elif status == 404:
        kind = NotFoundError
    elif 400 <= status < 500 and status not in (408, 429):
        kind = BadInputError
    return kind(message, "token" if status == 401 else problem.get("field"), problem)
