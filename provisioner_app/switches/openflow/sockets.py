"""The listening socket and its TLS context, which the controller and `discover` share."""

import socket
from typing import Any

import eventlet
from eventlet.green import ssl

from provisioner_app.core.errors import InputError


def listen(host: str, port: int, option: str) -> Any:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return eventlet.listen((host, port), family, backlog=1024, reuse_port=False)
    except OSError as error:
        raise InputError(
            f"cannot listen for switches on {host}:{port}: {error.strerror}. "
            f"Is another controller running? {option} sets the address"
        ) from None


def tls_context(cert: object, key: object, ca: object) -> Any:
    if not cert:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(str(cert), str(key) if key else None)
        if ca:
            context.load_verify_locations(str(ca))
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(f"cannot use the certificates for the switches: {error}") from None
    return context
