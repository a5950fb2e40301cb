"""HTTP to whichever controller answers: tokens, TLS, retries, and following the leader."""

import functools
import json
import os
import ssl
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import SplitResult, urlencode, urljoin, urlsplit

from provisioner_app.client.errors import BadInputError, UnavailableError, refusal

DEFAULT_URL = "http://127.0.0.1:8080"
MAX_TIMEOUT_S = 86_400

_EVENT_STREAM = "text/event-stream"
_SILENT_STREAM_S = 20  # Four of the controller's heartbeats.
_MAX_REDIRECTS = 3
_PROBLEM_JSON = "application/problem+json"
_RETRY_PAUSE_S = 0.5


class Answer(NamedTuple):
    """A controller's status code and its JSON, a stream of events, or None if it sent no body."""

    status: int
    body: Any


class _Call(NamedTuple):
    method: str
    target: str
    data: bytes | None
    headers: dict[str, str]


@dataclass
class _RetryState:
    """What the earlier tries of one call have learnt about a change of leader."""

    takeover: bool = False
    ready: bool = False


class _NoAnswerError(Exception):
    """One controller did not serve the call. `standby` means that a takeover may be under way."""

    def __init__(self, message: str, field: str | None = None, standby: bool = False) -> None:
        super().__init__(message)
        self.field, self.standby = field, standby


class Transport:
    def __init__(
        self, url: str, token: str | None, ca: str | os.PathLike[str] | None, timeout_s: float
    ) -> None:
        if not 0 < timeout_s <= MAX_TIMEOUT_S:
            raise BadInputError("the timeout must be above zero, and at most a day", "timeout_s")
        self._known = [_base_url(each) for each in url.split(",")]
        self._configured = tuple(self._known)
        token = _header_value((token or "").strip(), "token")
        self._credentials = {"Authorization": f"Bearer {token}"} if token else {}
        self._ca = ca
        self._timeout_s = timeout_s

    @property
    def url(self) -> str:
        return self._known[0].geturl()

    def call(
        self,
        method: str,
        path: str,
        body: Mapping[str, object] | None = None,
        query: Mapping[str, object] | None = None,
        idempotency_key: str | None = None,
    ) -> Any:
        """The JSON of a successful answer. Any other answer, or no answer, is a `ClientError`.

        A POST carries an Idempotency-Key, so that sending it to the next controller is safe.
        """
        headers = {"Accept": "application/json", **self._credentials}
        if body is not None:
            headers["Content-Type"] = "application/json"
        if method == "POST":
            key = idempotency_key or os.urandom(16).hex()
            headers["Idempotency-Key"] = _header_value(key, "idempotency_key")
        given = {name: value for name, value in _for_json(query or {}).items() if value is not None}
        target = f"{path}?{urlencode(given, errors='replace')}" if given else path
        data = None if body is None else json.dumps(_for_json(body)).encode()
        answer = self._ask_each(_Call(method, target, data, headers))
        if answer.status >= 300:
            raise refusal(*answer)
        return answer.body

    def events(self, after: int | None, on_connected: Callable[[bool], None]) -> Iterator[Any]:
        """The stream opens at once, so nothing is missed before the first event is asked for."""

        def follow(stream: HTTPResponse, last_id: str) -> Iterator[Any]:
            while True:
                with stream:
                    on_connected(True)
                    for fields in _server_sent_events(stream):
                        last_id = fields.get("id", last_id)
                        if "data" in fields:
                            yield json.loads(fields["data"])
                on_connected(False)
                stream = self._reopen_stream(last_id)

        first_id = "" if after is None else str(after)
        return follow(self._open_stream(first_id), first_id)

    def _open_stream(self, last_id: str) -> HTTPResponse:
        headers = {"Accept": _EVENT_STREAM, "Last-Event-ID": last_id, **self._credentials}
        answer = self._ask_each(_Call("GET", "/v1/events", None, headers))
        if not isinstance(answer.body, HTTPResponse):
            raise refusal(*answer)
        return answer.body

    def _reopen_stream(self, last_id: str) -> HTTPResponse:
        while True:
            time.sleep(_RETRY_PAUSE_S)
            with suppress(UnavailableError):
                return self._open_stream(last_id)

    def _ask_each(self, call: _Call) -> Answer:
        """Ask each controller in turn. While a standby answers, wait for it to take over."""
        deadline, retries = time.monotonic() + self._timeout_s, _RetryState()
        while True:
            failures: list[_NoAnswerError] = []
            for base in list(self._known):
                try:
                    return self._ask(base, call, retries)
                except _NoAnswerError as failure:
                    failures.append(failure)
            if time.monotonic() >= deadline or not any(each.standby for each in failures):
                field = next((each.field for each in failures if each.field), None)
                raise UnavailableError("; ".join(dict.fromkeys(map(str, failures))), field)
            time.sleep(_RETRY_PAUSE_S)
            retries.takeover = True

    def _ask(
        self, base: SplitResult, call: _Call, retries: _RetryState, redirects: int = 0
    ) -> Answer:
        answer, location = self._exchange(base, call)
        if answer.status in (307, 308) and location:
            if redirects == _MAX_REDIRECTS:
                raise _NoAnswerError("the controllers point to each other", standby=True)
            try:
                return self._ask(self._leader(base, location), call, retries, redirects + 1)
            except _NoAnswerError as failure:
                raise _NoAnswerError(str(failure), failure.field, standby=True) from None
        if answer.status == 503 and self._is_taking_over(base, retries):
            raise _NoAnswerError(f"{base.geturl()}: {refusal(*answer)}", standby=True)
        self._known = [base, *(other for other in self._known if other != base)]
        return answer

    def _is_taking_over(self, base: SplitResult, retries: _RetryState) -> bool:
        """Whether a 503 may come from a change of leader, and so be worth another try."""
        probe = self._exchange(base, _Call("GET", "/readyz", None, {}))[0]
        was_ready, retries.ready = retries.ready, probe.status == 200
        if retries.ready:  # It may have been elected since it answered.
            return not was_ready
        is_standby = isinstance(probe.body, dict) and probe.body.get("role") == "standby"
        # A new leader is not ready until it has compared its switches with the store.
        return is_standby or retries.takeover

    def _leader(self, base: SplitResult, location: str) -> SplitResult:
        try:
            leader = _base_url(urljoin(base.geturl(), location).partition("/v1/")[0])
        except ValueError:
            raise UnavailableError(f"{base.geturl()} points to {location!r}, not a URL") from None
        if base.scheme == "https" and leader.scheme == "http" and leader not in self._configured:
            raise UnavailableError(
                f"{base.geturl()} points to {leader.geturl()}, which has no TLS; to use it anyway, "
                "name it among the URLs",
                "url",
            )
        return leader

    def _exchange(self, base: SplitResult, call: _Call) -> tuple[Answer, str | None]:
        """Send one request on a new connection. Returns the answer and its Location header."""
        connection = (
            HTTPSConnection(base.netloc, timeout=self._timeout_s, context=self._tls)
            if base.scheme == "https"
            else HTTPConnection(base.netloc, timeout=self._timeout_s)
        )
        caveat, streaming = "", False
        try:
            connection.connect()
            caveat = "" if call.method == "GET" else " (the change may have been made)"
            connection.request(call.method, base.path + call.target, call.data, call.headers)
            sock, response = connection.sock, connection.getresponse()
            if response.headers.get_content_type() == call.headers.get("Accept") == _EVENT_STREAM:
                sock.settimeout(_SILENT_STREAM_S)
                streaming = True
                return Answer(response.status, response), None
            body = response.read()
        except (OSError, HTTPException) as error:
            cause, field = self._explain(error)
            raise _NoAnswerError(f"{base.geturl()}: {cause}{caveat}", field) from None
        finally:
            if streaming:
                sock.close()  # The socket stays open until the response is closed too.
            else:
                connection.close()
        # Port 8080 is popular, so what answers may be some other program.
        with suppress(ValueError):
            if response.status < 400 or response.headers.get_content_type() == _PROBLEM_JSON:
                document = None if response.status == 204 else json.loads(body)
                return Answer(response.status, document), response.getheader("Location")
        raise _NoAnswerError(f"{base.geturl()} answered {response.status}, but not as a controller")

    def _explain(self, error: Exception) -> tuple[str, str | None]:
        """The cause of an error in words, and the name of the argument that may fix it."""
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted: {error.verify_message}", "ca"
        if isinstance(error, ssl.SSLError):
            if error.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
                return "it has no TLS; begin the URL with http://", None
            return f"TLS failed: {error}", None
        if isinstance(error, ConnectionRefusedError):
            return "no controller listens there; start one, or give its URL", "url"
        if isinstance(error, TimeoutError):
            return f"no answer in {self._timeout_s:g} s", None
        if isinstance(error, ConnectionError | HTTPException):
            return "it hung up; if it uses TLS, begin the URL with https://", None
        return getattr(error, "strerror", None) or str(error), None

    @functools.cached_property
    def _tls(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self._ca)
        except OSError:
            raise BadInputError(f"{self._ca} is not a readable PEM certificate", "ca") from None


def _for_json(fields: Mapping[str, object]) -> dict[str, object]:
    """The fields with each datetime as RFC 3339. The controller refuses a time with no zone."""
    return {
        name: value.isoformat() if isinstance(value, datetime) else value
        for name, value in fields.items()
    }


def _server_sent_events(lines: Iterable[bytes]) -> Iterator[dict[str, str]]:
    """The fields of each message, until the stream breaks. An incomplete message is dropped."""
    fields: dict[str, str] = {}
    with suppress(OSError, HTTPException):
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
    raise BadInputError(f"{text!r} is not a URL such as {DEFAULT_URL}", "url")


def _header_value(text: str, field: str) -> str:
    if not (text.isascii() and text.isprintable()):
        raise BadInputError(f"the {field.replace('_', ' ')} must be printable ASCII", field)
    return text
