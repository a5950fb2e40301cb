"""Reads the file of bearer tokens that the setting TOKENS names."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import nullcontext, suppress
from math import inf
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from provisioner_app.api.auth.token_ports import PortEntry, grants_of
from provisioner_app.control.model.callers import AccessRole, Caller
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.formats.files.documents import document_in, within
from provisioner_app.formats.files.text import read_text
from provisioner_app.formats.request import Duration
from provisioner_app.formats.values.durations import parse_duration
from provisioner_app.formats.values.fields import Model, NodeId, Rate, Text, validate
from provisioner_app.formats.values.rates import SLOW_BPS, format_rate

MIN_TOKEN_LENGTH = 16

log = logging.getLogger(__name__)

_COMMENT = re.compile(r"(?<!\S)#.*")
_QUOTAS = {
    *("max_bandwidth", "max_connections", "ports"),
    *("max_duration_s", "min_duration_s", "max_advance_s"),
}


def _count(value: object) -> object:
    is_digits = isinstance(value, str) and value.isdecimal() and len(value) < 10
    return int(str(value)) if is_digits else value


def _seconds(value: object) -> object:
    return parse_duration(value) if isinstance(value, str) else value


class _TokenEntry(Model):
    name: Text
    role: AccessRole
    token: Annotated[str, Field(min_length=MIN_TOKEN_LENGTH, max_length=1000)] | None = None
    sha256: str | None = None
    # These two may not be empty or null: that looks like "none", but would allow all.
    nodes: list[NodeId] = Field([], min_length=2)
    classes: list[Text] = Field([], min_length=1)
    max_bandwidth: Rate | None = None
    max_connections: Annotated[int, Field(ge=0, strict=True), BeforeValidator(_count)] | None = None
    max_duration_s: Annotated[Duration, BeforeValidator(_seconds)] | None = None
    min_duration_s: Annotated[Duration, BeforeValidator(_seconds)] | None = None
    max_advance_s: Annotated[float, Field(ge=0, strict=True), BeforeValidator(_seconds)] | None = (
        None
    )
    ports: Annotated[list[PortEntry], Field(min_length=1, max_length=10_000)] | None = None

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if (self.token is None) == (self.sha256 is None):
            raise InputError("give either a token or its sha256", "token")
        if self.token and not all("!" <= char <= "~" for char in self.token):
            raise InputError("a token is printable ASCII with no spaces", "token")
        if self.sha256 is not None:
            if len(self.sha256) != 64 or self.sha256.lower().strip("0123456789abcdef"):
                raise InputError("expected 64 hexadecimal digits", "sha256")
            if self.digest == digest_of(""):
                raise InputError("this is the digest of an empty token", "sha256")
        quotas = self.model_fields_set & _QUOTAS
        if self.role != "tenant" and (self.nodes or self.classes or quotas):
            raise InputError("only a tenant can be limited to nodes, classes or quotas", "role")
        for name in quotas:
            if getattr(self, name) is None:
                raise InputError("it is empty; give a limit, or leave the line out", name)
        if (self.min_duration_s or 0) > (self.max_duration_s or inf):
            raise InputError("it is longer than max_duration_s", "min_duration_s")
        return self

    @property
    def digest(self) -> bytes:
        return bytes.fromhex(self.sha256) if self.sha256 else digest_of(self.token or "")


class _TokenFile(Model):
    tokens: Annotated[list[_TokenEntry], Field(max_length=10_000)]


class Grant(NamedTuple):
    """A valid token's owner. `written` is the token or its digest, as the file has it."""

    caller: Caller
    written: str


Grants = dict[bytes, Grant]  # By the token's digest.


class UnreadableError(InputError):
    """The message may quote a token, so only the log may have it. `where` is safe to show."""

    @property
    def where(self) -> str:
        line = re.match(r"line \d+", self.message)
        return f"{self.field}{f': {line[0]}' if line else ''}: see the controller's log"


def read_grants(
    path: Path,
    topology: Topology,
    classes: Mapping[str, ServiceClass],
    skip_unknown: bool = False,
) -> Grants:
    """Raises `InputError`, also for an entry with a node, port or class that this network lacks."""
    entries = _entries_in(path)
    grants: Grants = {}
    with document_in(path):  # It adds the file and the line to an error.
        for number, entry in enumerate(entries):
            with within(f"tokens.{number}"):
                if entry.digest in grants:
                    raise InputError("an earlier entry has the same token")
                with suppress(InputError) if skip_unknown else nullcontext():
                    grants[entry.digest] = _grant_of(entry, topology, classes)
    return grants


def _entries_in(path: Path) -> list[_TokenEntry]:
    try:
        with document_in(path) as document:
            return validate(_TokenFile, document).tokens
    except InputError as error:
        raise UnreadableError(error.message, error.field) from None


def _grant_of(entry: _TokenEntry, topology: Topology, classes: Mapping[str, ServiceClass]) -> Grant:
    for field, known in (("nodes", topology.nodes), ("classes", classes)):
        for name in getattr(entry, field):
            if name not in known:
                raise InputError(f"{name!r} is unknown", field)
    with within("ports"):
        ports = grants_of(entry.ports, topology) if entry.ports else None
    limits = entry.model_dump(exclude={"token", "sha256", "ports"}, exclude_unset=True)
    return Grant(Caller(**limits, ports=ports), entry.token or entry.sha256 or "")


def not_revoked(grants: Grants, path: Path) -> Grants:
    """The earlier grants that a faulty file still gives. Nothing new is granted."""
    with suppress(UnreadableError):
        holders = {each.digest: (each.name, each.role) for each in _entries_in(path)}
        return {
            key: x
            for key, x in grants.items()
            if holders.get(key) == (x.caller.name, x.caller.role)
        }
    try:
        text = _COMMENT.sub("", read_text(path))
    except InputError:
        return grants
    # Its entries cannot be read, so look for each token. With none, it is no token file at all.
    return {key: each for key, each in grants.items() if each.written in text} or grants


def warn_of_risks(
    callers: Collection[Caller],
    topology: Topology,
    classes: Mapping[str, ServiceClass],
    bookable_share: float,
) -> None:
    _warn_of_risky_limits(callers, bool(topology.named_ports))
    if bookable_share == 1:
        _warn_of_free_bookings(callers, classes)


def _warn_of_free_bookings(callers: Iterable[Caller], classes: Mapping[str, ServiceClass]) -> None:
    def is_bounded(tenant: Caller) -> bool:
        on_sale = (classes[name] for name in tenant.classes or classes)
        has_limits = tenant.min_duration_s or tenant.max_advance_s is not None
        return bool(has_limits or any(each.cancellation_share for each in on_sale))

    if names := sorted({each.tenant for each in callers if each.tenant and not is_bounded(each)}):
        log.warning(
            "tenants can hold the future for free; set BOOKABLE_SHARE, `max_advance_s`, "
            "`min_duration_s` and `cancellation_share`: %s",
            ", ".join(names),
        )


def _warn_of_risky_limits(callers: Collection[Caller], has_named_ports: bool) -> None:
    tenants = [caller for caller in callers if caller.tenant]
    risks = {
        "classes": "can connect for nothing and never be throttled",
        "max_bandwidth": "can take all the free capacity",
    }
    if has_named_ports:
        risks["ports"] = "can use other customers' ports"
    for lacking, risk in risks.items():
        if names := sorted({str(each.name) for each in tenants if not getattr(each, lacking)}):
            log.warning("tenants with no `%s` %s: %s", lacking, risk, ", ".join(names))
    for each in tenants:
        if each.max_bandwidth and each.max_bandwidth < SLOW_BPS:
            quota = format_rate(each.max_bandwidth)
            log.warning("the max_bandwidth of %s is only %s; is a unit missing?", each.name, quota)


def digest_of(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
