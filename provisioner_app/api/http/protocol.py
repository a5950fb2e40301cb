"""One client's socket, held to limits of size and time before the application sees a request."""

import io
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import eventlet
from eventlet import wsgi

from provisioner_app.api.http.answers import RefusalError

MAX_BODY_BYTES = 64 * 1024
MAX_LINE_BYTES = 8 * 1024

_MAX_REQUEST_BYTES = 3 * MAX_BODY_BYTES  # With its headers and the lines between its chunks.
_LINGER_S = 1.0
_STREAM_BUFFER_BYTES = 32 * 1024


class TooSlow(BaseException):
    """Raised in a green thread whose client timed out. eventlet would swallow an Exception."""


class ClientTimeouts:
    """Times every wait for a client. A thread is never interrupted outside such a wait."""

    def __init__(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self._timers: dict[Any, Any] = {}  # By green thread, longest waiting first.

    def start(self, timeout_s: float | None = None) -> None:
        self.stop()
        timer = eventlet.Timeout(timeout_s or self.timeout_s, TooSlow)
        self._timers[eventlet.getcurrent()] = timer

    def stop(self) -> None:
        if timer := self._timers.pop(eventlet.getcurrent(), None):
            timer.cancel()

    @contextmanager
    def limited(self, timeout_s: float | None = None) -> Iterator[None]:
        self.start(timeout_s)
        try:
            yield
        finally:
            self.stop()

    def drop_slowest(self) -> bool:
        """Time out the client that has kept us waiting longest. False if there is none."""
        slowest = next(iter(self._timers), None)
        if slowest is not None:
            eventlet.kill(slowest, TooSlow)
        return slowest is not None


class LimitedProtocol(wsgi.HttpProtocol):  # type: ignore[misc]
    """eventlet's HTTP protocol, with limits on size and time.

    The timeout applies separately to the wait for a request, to reading the whole request, and to
    writing each part of the answer.
    """

    def __init__(self, state: list[Any], server: Any, timeouts: ClientTimeouts) -> None:
        self._timeouts = timeouts
        self.environ: dict[str, Any] = {}
        super().__init__(state, server)

    def setup(self) -> None:
        super().setup()
        self.rfile: Any = _RequestReader(self.rfile)

    def handle_one_request(self) -> None:
        with self._timeouts.limited():  # An idle socket is closed with no answer.
            if not self.rfile.wait_for_request():
                self.close_connection = True
                return
        self._answering = False
        try:
            with self._timeouts.limited():
                super().handle_one_request()
                self.wfile.flush()
        except TooSlow:
            if self._answering:
                raise
            late = f"the whole request must arrive within {self._timeouts.timeout_s:g} s"
            self._refuse(RefusalError(408, late))
        except RefusalError as refusal:
            self._refuse(refusal)
            self._linger()
        eventlet.sleep(0)  # A client whose next request is always ready would starve the switches.

    def handle_one_response(self) -> None:
        body = self._read_body()
        self.environ.pop("HTTP_TRANSFER_ENCODING", None)
        self.environ |= {"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))}
        self._answering, self.application = True, self._run_untimed
        super().handle_one_response()

    def _run_untimed(self, environ: dict[str, Any], start_response: Any) -> Any:
        self._timeouts.stop()
        return self._timed_while_written(self.server.app(environ, start_response))

    def _timed_while_written(self, body: Any) -> Iterator[bytes]:
        """A streamed answer may take any time to make, but each part must be read in time."""
        try:
            for part in body:
                self._timeouts.start()
                yield part
                self._timeouts.stop()
                eventlet.sleep(0)
            self._timeouts.start()
        finally:
            if hasattr(body, "close"):
                body.close()

    def _read_body(self) -> bytes:
        stream = self.environ["wsgi.input"]
        if (stream.content_length or 0) > MAX_BODY_BYTES:
            raise _too_large()
        try:
            body: bytes = stream.read(MAX_BODY_BYTES + 1)
        except wsgi.ChunkReadError:
            raise RefusalError(400, "its chunks are malformed", "body") from None
        if len(body) > MAX_BODY_BYTES:
            raise _too_large()
        return body

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Answer with problem details, where the standard library would send HTML."""
        raise RefusalError(int(code), explain or message or "the request is not valid HTTP")

    def _refuse(self, refusal: RefusalError) -> None:
        self.close_connection = True
        with self._timeouts.limited(_LINGER_S):
            self.connection.sendall(closing_response(refusal))

    def _linger(self) -> None:
        """Discard input briefly. Unread data would reset the socket and lose the refusal."""
        with self._timeouts.limited(_LINGER_S):
            while self.connection.recv(2**16):
                eventlet.sleep(0)

    def finish(self) -> None:
        self.connection.settimeout(0)  # What a slow reader has left unread is dropped.
        for file in (self.wfile, self.rfile):
            with suppress(OSError):
                file.close()
        # Break two reference cycles, which would hold the buffers until a full garbage collection.
        self.application, self.environ = self.server.app, {}


def send_at_once(environ: dict[str, Any]) -> None:
    """Send each part of a stream at once, and buffer little for a client that is stuck."""
    environ["eventlet.minimum_write_chunk_size"] = 0
    client = environ["eventlet.input"].get_socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _STREAM_BUFFER_BYTES)


def closing_response(refusal: RefusalError) -> bytes:
    """A whole HTTP answer, for a socket that is about to be closed."""
    response = refusal.answer()
    response.headers["Connection"] = "close"
    return f"HTTP/1.1 {response.status}\r\n{response.headers}".encode() + response.get_data()


class _RequestReader:
    """Refuses truncated requests and endless chunks, both of which eventlet would accept."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file, self._left = file, 0
        self.closed, self.close = False, file.close

    def wait_for_request(self) -> bool:
        """False if the client has hung up."""
        self._left = _MAX_REQUEST_BYTES
        return bool(self._file.peek(1))

    def read(self, size: int) -> bytes:
        data = self._file.read(size)
        return self._checked(data, whole=len(data) == size)

    def readline(self, size: int = MAX_LINE_BYTES) -> bytes:
        is_first = self._left == _MAX_REQUEST_BYTES
        line = self._file.readline(min(size, MAX_LINE_BYTES))
        if len(line) == MAX_LINE_BYTES:
            too_long = f"a line of the request must be under {MAX_LINE_BYTES:,} bytes"
            raise RefusalError(414 if is_first else 431, too_long)
        return self._checked(line, whole=line.endswith(b"\n"))

    def _checked(self, data: bytes, whole: bool) -> bytes:
        self._left -= len(data)
        if self._left < 0:
            raise _too_large()
        if not whole:
            raise RefusalError(400, "the request ends too soon")
        return data


def _too_large() -> RefusalError:
    return RefusalError(413, f"it may have at most {MAX_BODY_BYTES:,} bytes", "body")
