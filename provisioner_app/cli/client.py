"""The HTTP client that the commands share, and the options that say how to reach a controller."""

import functools
import json
import os
import ssl
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import SplitResult, urlencode, urljoin, urlsplit

import click

from provisioner_app.cli.output import printable
from provisioner_app.cli.terms import Parsed
from provisioner_app.core.errors import InputError
from provisioner_app.formats.durations import parse_duration

DEFAULT_URL = "http://127.0.0.1:8080"

_EVENT_STREAM = "text/event-stream"
_SILENT_STREAM_S = 20  # Four of the controller's heartbeats.
_MAX_REDIRECTS = 3
_PAGE = 1000
_PROBLEM_JSON = "application/problem+json"
_RETRY_PAUSE_S = 0.5


class Exit(IntEnum):
    """Exit codes beside 0. docs/cli.md lists them."""

    NEGATIVE = 1  # The controller answered, and the answer is no.
    BAD_INPUT = 2
    UNAVAILABLE = 3
    DENIED = 4
    NOT_FOUND = 5


class ControllerError(click.ClickException):
    """A controller could not be reached, or refused. `main` prints it and exits with its code."""

    def __init__(self, message: str, exit_code: Exit = Exit.UNAVAILABLE) -> None:
        super().__init__(printable(message))
        self.exit_code = int(exit_code)  # type: ignore[misc]


class Answer(NamedTuple):
    """A controller's status code and its JSON, a stream of events, or None if it sent no body."""

    status: int
    body: Any

    def error(self) -> ControllerError:
        """What to raise for an answer that is not the one hoped for."""
        body = self.body if isinstance(self.body, dict) else {}
        message = str(body.get("detail") or body.get("title") or f"HTTP status {self.status}")
        if self.status == 401:
            message += " (give a token with --token or PROVISIONER_TOKEN)"
        codes = {401: Exit.DENIED, 403: Exit.DENIED, 404: Exit.NOT_FOUND, 409: Exit.NEGATIVE}
        bad_input = 400 <= self.status < 500 and self.status not in (408, 429)
        code = codes.get(self.status, Exit.BAD_INPUT if bad_input else Exit.UNAVAILABLE)
        return ControllerError(message, code)


class _Call(NamedTuple):
    method: str
    target: str
    data: bytes | None
    headers: dict[str, str]


@dataclass
class _Seen:
    """What the earlier tries of one call have found."""

    takeover: bool = False
    ready: bool = False


class _NoAnswerError(Exception):
    """Another controller may answer. With a `standby` alive, so may this one, in a moment."""

    def __init__(self, message: str, standby: bool = False) -> None:
        super().__init__(message)
        self.standby = standby


class Client:
    """Talks to whichever of some controllers answers, and follows a standby to the leader.

    `url` may list several, with commas. One thread may use it at a time.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        ca: Path | None = None,
        timeout_s: float = 30,
    ) -> None:
        self._known = [_base_url(each) for each in url.split(",")]
        self._named = tuple(self._known)
        token = _header_value((token or "").strip(), "--token")
        self._credentials = {"Authorization": f"Bearer {token}"} if token else {}
        self._ca = ca
        self._timeout_s = timeout_s

    @property
    def url(self) -> str:
        """The controller that answered last."""
        return self._known[0].geturl()

    def send(
        self,
        method: str,
        path: str,
        body: object = None,
        query: Mapping[str, object] | None = None,
        idempotency_key: str | None = None,
    ) -> Answer:
        """The answer, whatever its status. Raises `ControllerError` if there is none.

        A POST carries an Idempotency-Key, so that sending it to the next controller is safe.
        """
        headers = {"Accept": "application/json", **self._credentials}
        if body is not None:
            headers["Content-Type"] = "application/json"
        if method == "POST":
            key = idempotency_key or os.urandom(16).hex()
            headers["Idempotency-Key"] = _header_value(key, "--idempotency-key")
        given = {name: value for name, value in (query or {}).items() if value is not None}
        target = f"{path}?{urlencode(given, errors='replace')}" if given else path
        data = None if body is None else json.dumps(body).encode()
        return self._ask_around(_Call(method, target, data, headers))

    def call(
        self, method: str, path: str, body: object = None, query: Mapping[str, object] | None = None
    ) -> Any:
        """The JSON of a successful answer. Raises `ControllerError` for any other."""
        answer = self.send(method, path, body, query)
        if answer.status >= 300:
            raise answer.error()
        return answer.body

    def pages(
        self, path: str, key: str, query: Mapping[str, object], cursor: str | None = None
    ) -> Iterator[Any]:
        """Every item of a list that comes a page at a time."""
        while True:
            page = self.call("GET", path, query={"limit": _PAGE, **query, "cursor": cursor})
            yield from page[key]
            if (cursor := page.get("next_cursor")) is None:
                return

    def events(self, after: int | None, tell: Callable[[str], None]) -> Iterator[Any]:
        """Every event from now or `after` an id, without end. `tell` hears of the stream's state.

        Once it has been open, a stream that breaks is opened again until a controller answers.
        """
        last_id, was_open = "" if after is None else str(after), False
        while True:
            headers = {"Accept": _EVENT_STREAM, "Last-Event-ID": last_id, **self._credentials}
            try:
                answer = self._ask_around(_Call("GET", "/v1/events", None, headers))
                if not isinstance(answer.body, HTTPResponse):
                    raise answer.error()
            except ControllerError as error:
                if not was_open or error.exit_code != Exit.UNAVAILABLE:
                    raise
                time.sleep(_RETRY_PAUSE_S)
                continue
            was_open = True
            tell(f"Watching {self.url}.")
            with answer.body, suppress(OSError, HTTPException):
                for fields in _server_sent(answer.body):
                    last_id = fields.get("id", last_id)
                    if "data" in fields:
                        yield json.loads(fields["data"])
            tell("The stream broke; reconnecting.")
            time.sleep(_RETRY_PAUSE_S)

    def _ask_around(self, call: _Call) -> Answer:
        """Ask each controller in turn. While a standby lives, wait for it to take over."""
        deadline, seen = time.monotonic() + self._timeout_s, _Seen()
        while True:
            failures: list[_NoAnswerError] = []
            for base in list(self._known):
                try:
                    return self._ask(base, call, seen)
                except _NoAnswerError as failure:
                    failures.append(failure)
            if time.monotonic() >= deadline or not any(each.standby for each in failures):
                raise ControllerError("; ".join(dict.fromkeys(map(str, failures))))
            time.sleep(_RETRY_PAUSE_S)
            seen.takeover = True

    def _ask(self, base: SplitResult, call: _Call, seen: _Seen, redirects: int = 0) -> Answer:
        answer, location = self._exchange(base, call)
        if answer.status in (307, 308) and location:
            if redirects == _MAX_REDIRECTS:
                raise _NoAnswerError("the controllers point to each other", standby=True)
            try:
                return self._ask(self._leader(base, location), call, seen, redirects + 1)
            except _NoAnswerError as failure:
                raise _NoAnswerError(str(failure), standby=True) from None
        if answer.status == 503 and self._is_taking_over(base, seen):
            raise _NoAnswerError(f"{base.geturl()}: {answer.error().message}", standby=True)
        self._known = [base, *(other for other in self._known if other != base)]
        return answer

    def _is_taking_over(self, base: SplitResult, seen: _Seen) -> bool:
        """Whether a 503 may come from a change of leader, and so be worth another try."""
        probe = self._exchange(base, _Call("GET", "/readyz", None, {}))[0]
        was_ready, seen.ready = seen.ready, probe.status == 200
        if seen.ready:  # It may have been elected since it answered.
            return not was_ready
        is_standby = isinstance(probe.body, dict) and probe.body.get("role") == "standby"
        # A new leader is not ready until it has compared its switches with the store.
        return is_standby or seen.takeover

    def _leader(self, base: SplitResult, location: str) -> SplitResult:
        try:
            leader = _base_url(urljoin(base.geturl(), location).partition("/v1/")[0])
        except ValueError:
            raise ControllerError(f"{base.geturl()} points to {location!r}, not a URL") from None
        if base.scheme == "https" and leader.scheme == "http" and leader not in self._named:
            raise ControllerError(
                f"{base.geturl()} points to {leader.geturl()}, which has no TLS; to use it anyway, "
                "name it in --url"
            )
        return leader

    def _exchange(self, base: SplitResult, call: _Call) -> tuple[Answer, str | None]:
        """One request on a connection of its own. Gives the answer and its Location header."""
        connection = (
            HTTPSConnection(base.netloc, timeout=self._timeout_s, context=self._tls)
            if base.scheme == "https"
            else HTTPConnection(base.netloc, timeout=self._timeout_s)
        )
        doubt, streaming = "", False
        try:
            connection.connect()
            doubt = "" if call.method == "GET" else " (the change may have been made)"
            connection.request(call.method, base.path + call.target, call.data, call.headers)
            sock, response = connection.sock, connection.getresponse()
            if response.headers.get_content_type() == call.headers.get("Accept") == _EVENT_STREAM:
                sock.settimeout(_SILENT_STREAM_S)
                streaming = True
                return Answer(response.status, response), None
            body = response.read()
        except (OSError, HTTPException) as error:
            raise _NoAnswerError(f"{base.geturl()}: {self._explain(error)}{doubt}") from None
        finally:
            if streaming:
                sock.close()  # For good only once the answer is closed too.
            else:
                connection.close()
        # Port 8080 is popular, so what answers may be some other program.
        with suppress(ValueError):
            if response.status < 400 or response.headers.get_content_type() == _PROBLEM_JSON:
                document = None if response.status == 204 else json.loads(body)
                return Answer(response.status, document), response.getheader("Location")
        raise _NoAnswerError(f"{base.geturl()} answered {response.status}, but not as a controller")

    def _explain(self, error: Exception) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({error.verify_message}); see --ca"
        if isinstance(error, ssl.SSLError):
            plain = error.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")
            return "it has no TLS; begin the URL with http://" if plain else f"TLS failed: {error}"
        if isinstance(error, ConnectionRefusedError):
            return "no controller listens there; start one, or set --url or PROVISIONER_URL"
        if isinstance(error, TimeoutError):
            return f"no answer in {self._timeout_s:g} s"
        if isinstance(error, ConnectionError | HTTPException):
            return "it hung up; if it uses TLS, begin the URL with https://"
        return getattr(error, "strerror", None) or str(error)

    @functools.cached_property
    def _tls(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self._ca)
        except OSError:
            raise InputError(f"{self._ca} is not a readable PEM certificate", "--ca") from None


def _server_sent(lines: Iterable[bytes]) -> Iterator[dict[str, str]]:
    """The fields of each whole message. One that is cut off is never given."""
    fields: dict[str, str] = {}
    for line in lines:
        if line == b"\n":
            yield fields
            fields = {}
        else:
            name, _, value = line.decode(errors="replace").partition(":")
            fields[name] = value.strip()


def _base_url(text: str) -> SplitResult:
    text = text.strip().rstrip("/")
    try:
        url = urlsplit(text if "://" in text else f"http://{text}")
        plain = text.isascii() and text.isprintable() and not set(" @?#") & set(text)
        if plain and url.scheme in ("http", "https") and url.hostname and url.port != 0:
            url.hostname.encode("idna")
            return url
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a URL such as {DEFAULT_URL}", "--url")


def _header_value(text: str, option: str) -> str:
    if not (text.isascii() and text.isprintable()):
        raise InputError("it must be printable ASCII", option)
    return text


def _timeout_s(text: str) -> float:
    if not 0 < (seconds := parse_duration(text)) <= 86_400:
        raise InputError("it must be above zero, and at most a day")
    return seconds


def with_client(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command --url, --token, --ca and --timeout, and in their place a `client` argument."""

    @functools.wraps(command)
    def run(url: str, token: str | None, ca: Path | None, timeout: float, **others: Any) -> Any:
        return command(client=Client(url, token, ca, timeout), **others)

    def option(name: str, **details: Any) -> Callable[[Any], Any]:
        variable = f"PROVISIONER_{name.upper()}"
        return click.option(f"--{name}", envvar=variable, show_envvar=True, **details)

    timeout = {"type": Parsed("time", _timeout_s), "default": "30s", "show_default": True}
    for add in (
        option("timeout", help="How long to wait for an answer.", **timeout),
        option("ca", type=click.Path(path_type=Path), help="The CA that signed its certificate."),
        option("token", metavar="TOKEN", help="A bearer token."),
        option(
            "url",
            default=DEFAULT_URL,
            show_default=True,
            metavar="URL",
            help="The controller; with standbys, all of them, separated by commas.",
        ),
    ):
        run = add(run)
    return run
