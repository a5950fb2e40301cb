"""Requests to an etcd cluster, with login, and failover to a member that answers."""

import itertools
import json
import re
import ssl
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import requests

from provisioner_app.store.base import StoreError
from provisioner_app.store.location import EtcdAccess

with warnings.catch_warnings(action="ignore"):  # etcd3gw imports eventlet, which warns at length.
    from etcd3gw.client import Etcd3Client
    from etcd3gw.exceptions import Etcd3Exception

Json = dict[str, Any]
T = TypeVar("T")

TIME_LIMIT_S = 5.0  # Outlasts an election among the members.
_FIRST_TIMEOUT_S = 0.5
_PAUSE_S = 0.05

# gRPC's cancelled, unknown, deadline exceeded, aborted, internal and unavailable.
_TRANSIENT_CODES = {1, 2, 4, 10, 13, 14}
_STALE_LOGIN = ("invalid auth token", "revision of auth store is old")
_ADVICE = {
    "user name is empty": "Set ETCD_USER and ETCD_PASSWORD",
    "authentication failed": (
        "Check ETCD_USER and ETCD_PASSWORD. In a settings file, put a value in quotes if it has"
        " a # or ; after a space, which begins a comment"
    ),
    "authentication is not enabled": "Enable it, or unset ETCD_USER",
    "permission denied": "Grant the user readwrite on the store's prefix",
    "database space exceeded": (
        "Compact and defragment etcd, then disarm its alarm; with logins, do so as its root"
    ),
    "common name": "With logins enabled, etcd takes only one that has none",
}

# Patterns in a failure's text, and what they mean. The first that matches counts.
_CHECK_CERT = "ETCD_CERT comes from etcd's authority and allows clientAuth"
_SETUP_ERRORS = {
    "CA cert does not include key usage": (
        "the authority's certificate has no keyUsage, which Python demands from 3.13;"
        " issue it again with keyCertSign"
    ),
    "verify failed: (unable to get|self.signed)": "its certificate is not from ETCD_CA",
    r"verify failed: (.*?)\.? \(_ssl": r"its certificate was rejected: \1",
    "_ALERT_": f"it refused the TLS handshake; check that {_CHECK_CERT}",
    "HTTPS server": "it serves TLS; set ETCD_CA",
    "404 page not found": "its HTTP gateway is off; set enable-grpc-gateway: true in etcd's config",
    # etcd's HTTP gateway connects to its own member, with the member's certificate.
    "^https.* it says: .*(connection (closed|error)|write tcp|tls:)": (
        "it rejects its own HTTP gateway; unless it is stopping, etcd's certificate needs"
        " clientAuth as well as serverAuth"
    ),
}
_OUTAGES = {
    "^it says: (.*)": r"\1",
    "timed out": "no answer in time",
    "Connection refused|ECONNREFUSED": "connection refused",
    "SSL": f"TLS failed; check that etcd serves it, and that {_CHECK_CERT}",
    "resolve": "unknown host",
    "Connection aborted": (
        f"it closed the connection; if it serves TLS, set ETCD_CA, and check that {_CHECK_CERT}"
    ),
    "Errno": "cannot connect",
}


class UnreachableError(StoreError):
    """No member answered in time. The request may still take effect."""


class RefusedError(StoreError):
    """A member refused. If `after_unanswered_try`, that earlier try may still take effect."""

    def __init__(self, reason: str, after_unanswered_try: bool) -> None:
        advice = "".join(f". {text}" for cause, text in _ADVICE.items() if cause in reason)
        super().__init__(f"etcd refused: {reason}{advice}")
        self.reason, self.after_unanswered_try = reason, after_unanswered_try


class Cluster:
    """Uses one member until it fails, then the next. Every request must be safe to repeat."""

    def __init__(self, endpoints: list[tuple[str, int]], access: EtcdAccess) -> None:
        _check_access(access)
        self._access = access
        self._members = [_client(host, port, access) for host, port in endpoints]
        self._preferred = 0

    def call(self, path: str, request: Json, time_limit_s: float = TIME_LIMIT_S) -> Json:
        def post(member: Etcd3Client) -> Json:
            return _unwrapped(member.post(member.get_url(path), json=request))

        return self._with_failover(post, time_limit_s)

    def stream(self, path: str, request: Json, read: Callable[[Iterator[Json]], T]) -> T:
        """Pass a stream of answers to `read`. On a retry, `read` starts again."""

        def post(member: Etcd3Client) -> T:
            url = member.get_url(path)
            with member.session.post(
                url, json=request, timeout=member.timeout, stream=True
            ) as reply:
                if not reply.ok:
                    raise Etcd3Exception(reply.text)
                lines = reply.iter_lines(chunk_size=None)
                return read(_unwrapped(json.loads(line)) for line in lines if line)

        return self._with_failover(post, TIME_LIMIT_S)

    def close(self) -> None:
        for member in self._members:
            member.session.close()

    def _with_failover(self, post: Callable[[Etcd3Client], T], time_limit_s: float) -> T:
        deadline = time.monotonic() + time_limit_s
        failures: dict[str, str] = {}
        timeouts = 0
        for attempt in itertools.count(1):
            index = self._preferred
            member = self._members[index]
            # The timeout starts short, to leave a frozen member quickly, and doubles whenever all
            # members have timed out.
            timeout_s = _FIRST_TIMEOUT_S * 2 ** (timeouts // len(self._members))
            started = time.monotonic()
            member.timeout = max(min(timeout_s, deadline - started), _PAUSE_S)
            try:
                return self._with_login(member, post)
            except (Etcd3Exception, OSError, ValueError) as error:
                reason, is_transient = _diagnose(error)
            if not is_transient:
                raise RefusedError(reason, after_unanswered_try=bool(failures))
            failures[member.base_url] = reason
            timeouts += time.monotonic() - started >= timeout_s
            if self._preferred == index:  # Another caller may have moved on already.
                self._preferred = (index + 1) % len(self._members)
            if time.monotonic() >= deadline:
                break
            if attempt % len(self._members) == 0:
                time.sleep(_PAUSE_S)
        raise _unreachable(failures)

    def _with_login(self, member: Etcd3Client, post: Callable[[Etcd3Client], T]) -> T:
        headers = member.session.headers
        if not self._access.user:
            return post(member)
        if "Authorization" in headers:
            try:
                return post(member)
            except Etcd3Exception as error:
                if not any(sign in (error.detail_text or "") for sign in _STALE_LOGIN):
                    raise
        # The login must not carry the stale token. The session keeps that token meanwhile, because
        # concurrent calls must never go out without one.
        login = {"name": self._access.user, "password": self._access.password}
        url = member.get_url("auth/authenticate")
        headers["Authorization"] = member.post(url, json=login, headers={"Authorization": None})[
            "token"
        ]
        return post(member)


def _check_access(access: EtcdAccess) -> None:
    if bool(access.user) != bool(access.password):
        raise StoreError("ETCD_USER and ETCD_PASSWORD go together")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if access.ca:
            context.load_verify_locations(access.ca)
    except OSError:
        raise StoreError(f"ETCD_CA: {access.ca} is not a readable PEM certificate") from None
    try:
        if access.cert:
            context.load_cert_chain(access.cert, access.key, password="")
    except OSError:
        raise StoreError(
            f"ETCD_CERT and ETCD_KEY: {access.cert} and {access.key} are not a readable PEM"
            " certificate and its unencrypted key"
        ) from None


def _client(host: str, port: int, access: EtcdAccess) -> Etcd3Client:
    session = requests.Session()
    session.trust_env = False  # Otherwise the environment's proxy or CA bundle would apply.
    if access.ca:
        session.verify = str(access.ca)
    if access.cert:
        session.cert = (str(access.cert), str(access.key or access.cert))
    protocol = "https" if access.ca or access.cert else "http"
    client = Etcd3Client(host, port, protocol, api_path="/v3/")
    client.session = session
    return client


def _unwrapped(answer: Json) -> Json:
    """Streaming calls wrap their answers, and their errors too."""
    if "error" in answer:
        raise Etcd3Exception(json.dumps(answer["error"]))
    result: Json = answer.get("result", answer)
    if "header" not in result:
        raise ValueError("not an answer of etcd's")
    return result


def _diagnose(error: Exception) -> tuple[str, bool]:
    """The reason for a failure, and whether a retry may succeed."""
    text = getattr(error, "detail_text", None) or str(error)
    try:
        status = json.loads(text)
        reason = str(status["message"]).removeprefix("etcdserver: ")
        code = status.get("code", status.get("grpc_code"))
    except (ValueError, LookupError, TypeError):
        if text.startswith("CommonName"):
            return "the client certificate has a common name", False
        return text, True
    if "space exceeded" in reason:
        return reason, False
    if code in _TRANSIENT_CODES or "too many requests" in reason:
        return f"it says: {reason}", True
    return reason, False


def _unreachable(failures: dict[str, str]) -> UnreachableError:
    """An error that explains each member's failure. It names the quorum only for outages."""
    causes, headline = [], "etcd cannot be used"
    for url, text in sorted(failures.items()):
        if not (cause := _meaning(f"{url} {text}", _SETUP_ERRORS)):
            cause = _meaning(text, _OUTAGES) or "its answer is not etcd's"
            headline = "etcd is out of reach or has no quorum"
        causes.append(f"{url}: {cause}")
    return UnreachableError(f"{headline} ({'; '.join(causes)})")


def _meaning(text: str, meanings: dict[str, str]) -> str | None:
    for sign, meaning in meanings.items():
        if found := re.search(sign, text):
            return found.expand(meaning)
    return None
