"""Bearer tokens, from the file that the setting TOKENS names."""

import hashlib
import hmac
import logging
from collections.abc import Collection, Iterable, Mapping
from math import inf
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from provisioner_app.api.auth.token_ports import PortEntry, grants_of
from provisioner_app.control.model.callers import AccessRole, Caller
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.formats.files.documents import document_in, within
from provisioner_app.formats.request import Duration
from provisioner_app.formats.values.durations import parse_duration
from provisioner_app.formats.values.fields import Model, NodeId, Rate, Text, validate
from provisioner_app.formats.values.rates import SLOW_BPS, format_rate

MIN_TOKEN_LENGTH = 16

log = logging.getLogger(__name__)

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
            if self.digest == _digest(""):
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
        return bytes.fromhex(self.sha256) if self.sha256 else _digest(self.token or "")


class _TokenFile(Model):
    tokens: Annotated[list[_TokenEntry], Field(max_length=10_000)]


class Tokens:
    """The valid tokens. A changed file is read again, so that no restart is needed."""

    def __init__(
        self,
        path: Path,
        topology: Topology,
        classes: Mapping[str, ServiceClass],
        bookable_share: float = 1.0,
    ) -> None:
        self._path, self._topology = path, topology
        self._classes, self._bookable_share = classes, bookable_share
        self._known = {"nodes": topology.nodes, "classes": classes}
        self._stamp = self._file_stamp()
        self._callers = self._read()

    def caller(self, token: str) -> Caller | None:
        """The token's owner. Digests are compared in constant time, against timing attacks."""
        self._reload_if_changed()
        given = _digest(token)
        found = [who for digest, who in self._callers.items() if hmac.compare_digest(digest, given)]
        return found[0] if found else None

    def _reload_if_changed(self) -> None:
        stamp = self._file_stamp()
        if stamp == self._stamp:
            return
        self._stamp = stamp
        try:
            self._callers = self._read()
            log.info("read %d tokens from %s", len(self._callers), self._path)
        except InputError as error:
            log.error("the earlier tokens stay in force: %s", error)

    def _file_stamp(self) -> tuple[int, ...]:
        try:
            stat = self._path.stat()
        except OSError:
            return ()
        return stat.st_ino, stat.st_size, stat.st_ctime_ns

    def _read(self) -> dict[bytes, Caller]:
        callers: dict[bytes, Caller] = {}
        with document_in(self._path) as document:
            for number, grant in enumerate(validate(_TokenFile, document).tokens):
                if grant.digest in callers:
                    raise InputError("an earlier entry has the same token", f"tokens.{number}")
                for field, known in self._known.items():
                    for name in getattr(grant, field):
                        if name not in known:
                            raise InputError(f"{name!r} is unknown", f"tokens.{number}.{field}")
                with within(f"tokens.{number}.ports"):
                    ports = grants_of(grant.ports, self._topology) if grant.ports else None
                limits = grant.model_dump(exclude={"token", "sha256", "ports"}, exclude_unset=True)
                callers[grant.digest] = Caller(**limits, ports=ports)
        _warn_of_risky_limits(callers.values(), bool(self._topology.named_ports))
        if self._bookable_share == 1:
            self._warn_of_free_bookings(callers.values())
        return callers

    def _warn_of_free_bookings(self, callers: Iterable[Caller]) -> None:
        def is_bounded(tenant: Caller) -> bool:
            classes = (self._classes[name] for name in tenant.classes or self._classes)
            has_limits = tenant.min_duration_s or tenant.max_advance_s is not None
            return bool(has_limits or any(each.cancellation_share for each in classes))

        if names := sorted(
            {each.tenant for each in callers if each.tenant and not is_bounded(each)}
        ):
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


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
