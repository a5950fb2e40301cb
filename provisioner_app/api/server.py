"""The listening socket, with or without TLS."""

import errno
import logging
from contextlib import suppress
from ipaddress import ip_address
from typing import Any, NoReturn

import eventlet
from eventlet import wsgi
from eventlet.green import socket, ssl

from provisioner_app.api.flask_app import create_app
from provisioner_app.api.http.answers import RefusalError
from provisioner_app.api.http.protocol import (
    ClientTimeouts,
    LimitedProtocol,
    TooSlow,
    closing_response,
)
from provisioner_app.control.controller import Controller
from provisioner_app.core.errors import InputError
from provisioner_app.settings import Settings

MAX_SOCKETS = 512  # Half of the usual limit on open files: the switches and the store need some.

log = logging.getLogger(__name__)


class ApiServer:
    """The HTTP server. It binds at once, and raises `InputError` for bad or unsafe settings."""

    def __init__(self, controller: Controller) -> None:
        settings = controller.settings
        app = create_app(controller)
        self._tls = _tls_context(settings) if settings.tls_cert else None
        self._listener = _listen(settings)
        self._timeouts = ClientTimeouts(settings.client_timeout_s)
        self._sockets = 0
        scheme, address = settings.scheme, self._listener.getsockname()
        self._wsgi = wsgi.Server(
            self._listener, address, app, environ={"wsgi.url_scheme": scheme}, log=_Log, debug=False
        )
        self._wsgi.log_output = False
        self.url = settings.url_at(settings.listen[0], address[1])

    def run(self) -> NoReturn:
        while True:
            try:
                client, address = self._listener.accept()
            except OSError as error:  # Most likely out of file descriptors, which is temporary.
                log.warning("REST could not accept a client: %s", error)
                self._timeouts.drop_slowest()
                eventlet.sleep(0.1)
                continue
            if self._sockets < MAX_SOCKETS or self._timeouts.drop_slowest():
                self._sockets += 1
                eventlet.spawn(self._serve, client, address)
            else:
                self._refuse_as_busy(client)
            eventlet.sleep(0)

    def _serve(self, client: Any, address: Any) -> None:
        try:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            # In the client's own thread, so that a slow handshake delays nobody else.
            if self._tls:
                client = self._tls.wrap_socket(
                    client, server_side=True, do_handshake_on_connect=False
                )
                with self._timeouts.limited():
                    client.do_handshake()
            LimitedProtocol([address, client, wsgi.STATE_IDLE], self._wsgi, self._timeouts)
        except (OSError, TooSlow) as error:
            log.debug("dropped the client at %s: %r", address[0], error)
        finally:
            self._sockets -= 1
            client.close()

    def _refuse_as_busy(self, client: Any) -> None:
        with client, suppress(OSError):
            client.setblocking(False)
            if not self._tls:
                client.send(
                    closing_response(RefusalError(503, f"{MAX_SOCKETS} requests are in progress"))
                )
                client.recv(2**16)  # Closing on unread data would reset the socket.


class _Log:
    """Demotes eventlet's log to debug: it logs a traceback for every client that hangs up."""

    info = error = debug = log.debug


def _listen(settings: Settings) -> Any:
    host, port = settings.listen
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        _check_exposure(settings, address[0])
        return eventlet.listen(address, family, backlog=MAX_SOCKETS, reuse_port=False)
    except (OSError, UnicodeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).lower()
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            cause = "another program listens there; stop it, or choose another port"
        raise InputError(f"cannot listen on {host}:{port}: {cause}", "setting LISTEN") from None


def _check_exposure(settings: Settings, address: str) -> None:
    if ip_address(address).is_loopback:
        return
    if settings.tokens is None and not settings.allow_unauthenticated_remote_access:
        raise InputError(
            f"on {address}, anyone who reaches this machine could change the network. Set TOKENS, "
            "or ALLOW_UNAUTHENTICATED_REMOTE_ACCESS=true if that is what you want",
            "setting LISTEN",
        )
    if settings.tokens is None:
        log.warning("REST accepts changes from anyone who reaches %s", address)
    elif settings.tls_cert is None:
        log.warning("tokens reach %s unencrypted; set TLS_CERT and TLS_KEY", address)


def _tls_context(settings: Settings) -> Any:
    def no_passphrase() -> NoReturn:
        raise InputError("the key is encrypted; give one without a passphrase", "setting TLS_KEY")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, no_passphrase)
    except OSError as error:
        cause = "they are not a PEM certificate and its key"
        if not isinstance(error, ssl.SSLError):
            cause = str(error.strerror).lower()
        raise InputError(cause, "settings TLS_CERT and TLS_KEY") from None
    return context
