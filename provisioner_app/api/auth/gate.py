"""Checks who is calling.

With tokens, a caller needs one whose role allows the route. Without tokens anyone may call, except
a web page from another site.
"""

import re
import socket
from collections.abc import Collection
from ipaddress import ip_address

from flask import Request

from provisioner_app.api.auth.tokens import Tokens
from provisioner_app.api.http.answers import RefusalError
from provisioner_app.control.controller import Controller
from provisioner_app.control.model.callers import ANYONE, AccessRole, Caller
from provisioner_app.store import is_etcd

_HOST = re.compile(r"(?:https?://)?(?:\[([^]]*)\]|([^:/]*))")


class Gate:
    def __init__(self, controller: Controller) -> None:
        settings, path = controller.settings, controller.settings.tokens
        self._tokens: Tokens | None = None
        if path:
            may_differ = is_etcd(settings.store) or not settings.reload_at_start
            self._tokens = Tokens(path, controller.state, settings.bookable_share, may_differ)
            controller.reloader.checks.append(self._tokens.check)
            controller.problem_sources.append(self._tokens.problems)
        names = ("localhost", socket.gethostname(), settings.listen[0], settings.advertise or "")
        # An empty Host header is safe, because a browser always sends a name.
        self._own_names = {"", *map(_host_name, names)}

    def admit(self, request: Request, roles: Collection[AccessRole]) -> Caller:
        """Identify the caller. Raises `RefusalError` unless it has one of these roles."""
        if self._tokens is None:
            self._refuse_foreign_name(request)
            _refuse_foreign_page(request)
            return ANYONE
        # A browser never adds this header for another site's page, so no origin check is needed.
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise RefusalError(401, "this controller needs a bearer token")
        caller = self._tokens.caller(token.strip())
        if caller is None:
            raise RefusalError(401, "the token is not valid")
        if caller.role not in roles:
            raise RefusalError(403, f"this needs the role {' or '.join(roles)}, not {caller.role}")
        return caller

    def tenant(self, name: str) -> Caller | None:
        """A tenant and its limits. Without tokens, any name is a tenant with none."""
        return self._tokens.tenant(name) if self._tokens else Caller(name=name, role="tenant")

    def tenants(self) -> list[Caller]:
        """The tenants that have a token."""
        return self._tokens.tenants() if self._tokens else []

    def _refuse_foreign_name(self, request: Request) -> None:
        """Stop DNS rebinding, in which a site points its own name at this machine."""
        name = _host_name(request.headers.get("Host", ""))
        if name not in self._own_names and not _is_address(name):
            raise RefusalError(
                403,
                f"without tokens this controller does not answer to the name {name!r}; "
                "use its address, or give the name in the setting ADVERTISE",
                "Host",
            )


def _refuse_foreign_page(request: Request) -> None:
    headers = request.headers
    host = headers.get("Host", "").lower()
    origin = headers.get("Origin", f"http://{host}").lower()
    follows_link = request.method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
    from_elsewhere = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    if origin not in (f"http://{host}", f"https://{host}") or (from_elsewhere and not follows_link):
        raise RefusalError(403, "a page from another origin may not use this controller", "Origin")


def _host_name(authority: str) -> str:
    found = _HOST.match(authority.lower())
    return (found[1] or found[2] or "").removesuffix(".") if found else ""


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True
