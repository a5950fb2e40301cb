"""How commands get a client from their options, and how its errors become exit codes."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any

import click

from provisioner_app.cli.common.options import Decorator, Parsed, together
from provisioner_app.cli.common.output import printable
from provisioner_app.client import Client, errors
from provisioner_app.client.transport import DEFAULT_URL, MAX_TIMEOUT_S
from provisioner_app.core.errors import InputError
from provisioner_app.formats.values.durations import parse_duration


class Exit(IntEnum):
    """Exit codes beside 0. docs/cli.md lists them."""

    NEGATIVE = 1  # The controller answered, and the answer is no.
    BAD_INPUT = 2
    UNAVAILABLE = 3
    DENIED = 4
    NOT_FOUND = 5


_EXITS = {
    errors.BlockedError: Exit.NEGATIVE,
    errors.BadInputError: Exit.BAD_INPUT,
    errors.DeniedError: Exit.DENIED,
    errors.NotFoundError: Exit.NOT_FOUND,
}
# The option and variable behind each of the client's arguments, for hints in errors.
_OPTIONS = {
    "url": "--url or PROVISIONER_URL",
    "token": "--token or PROVISIONER_TOKEN",
    "ca": "--ca or PROVISIONER_CA",
    "idempotency_key": "--idempotency-key",
}


class ControllerError(click.ClickException):
    """A controller could not be reached, or refused. `main` prints it and exits with its code."""

    def __init__(self, message: str, exit_code: Exit = Exit.UNAVAILABLE) -> None:
        super().__init__(printable(message))
        self.exit_code = int(exit_code)  # type: ignore[misc]


@contextmanager
def exiting_on_errors() -> Iterator[None]:
    try:
        yield
    except errors.ClientError as error:
        hint = f" (see {_OPTIONS[error.field]})" if error.field in _OPTIONS else ""
        code = _EXITS.get(type(error), Exit.UNAVAILABLE)
        raise ControllerError(f"{error}{hint}", code) from None


def _timeout_s(text: str) -> float:
    if not 0 < (seconds := parse_duration(text)) <= MAX_TIMEOUT_S:
        raise InputError("it must be above zero, and at most a day")
    return seconds


def _option(name: str, **details: Any) -> Decorator:
    variable = f"PROVISIONER_{name.upper()}"
    return click.option(f"--{name}", envvar=variable, show_envvar=True, **details)


_client_options = together(
    _option(
        "url",
        default=DEFAULT_URL,
        show_default=True,
        metavar="URL",
        help="The controller; with standbys, all of them, separated by commas.",
    ),
    _option("token", metavar="TOKEN", help="A bearer token."),
    _option("ca", type=click.Path(path_type=Path), help="The CA that signed its certificate."),
    _option(
        "timeout",
        type=Parsed("duration", _timeout_s),
        default="30s",
        show_default=True,
        help="How long to wait for an answer.",
    ),
)


def with_client(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --url, --token, --ca and --timeout to a command, and pass it a `client` instead."""

    @functools.wraps(command)
    def run(url: str, token: str | None, ca: Path | None, timeout: float, **others: Any) -> Any:
        with exiting_on_errors():
            return command(client=Client(url, token, ca=ca, timeout_s=timeout), **others)

    with_options: Callable[..., Any] = _client_options(run)
    return with_options
