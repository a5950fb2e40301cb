"""The bearer tokens that are valid now."""

import hmac
import logging
from collections.abc import Mapping
from pathlib import Path

from provisioner_app.api.auth.token_file import (
    Grants,
    UnreadableError,
    digest_of,
    not_revoked,
    read_grants,
    warn_of_risks,
)
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.problems import Problem
from provisioner_app.control.state.state import State
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.service_class import ServiceClass

log = logging.getLogger(__name__)

_STAY = "the earlier tokens stay in force, except any that the file revokes"


class Tokens:
    """The file is read again whenever it or the network has changed, so no reload is needed.

    If it then has a fault, only its revocations take effect.
    """

    def __init__(
        self, path: Path, state: State, bookable_share: float, may_differ: bool = False
    ) -> None:
        """`may_differ` if the store may yet give another network than the state has now."""
        self._path, self._state, self._bookable_share = path, state, bookable_share
        self._stamp, self._topology = self._file_stamp(), state.topology
        self._fault: str | None = None
        try:
            self._grants = self._read(warn=True)
        except InputError as error:
            if not may_differ:
                raise
            self._grants = read_grants(path, *state.applied[:2], skip_unknown=True)
            self._fault = str(error)

    def caller(self, token: str) -> Caller | None:
        """The token's owner. Digests are compared in constant time, against timing attacks."""
        self._read_if_changed()
        given = digest_of(token)
        found = [x for digest, x in self._grants.items() if hmac.compare_digest(digest, given)]
        return found[0].caller if found else None

    def tenant(self, name: str) -> Caller | None:
        """A tenant with the limits of its first token in the file."""
        return next((x.caller for x in self._grants.values() if x.caller.tenant == name), None)

    def tenants(self) -> list[Caller]:
        """Every tenant once, with the limits of its first token."""
        callers = (each.caller for each in reversed(self._grants.values()))
        return list({each.tenant: each for each in callers if each.tenant}.values())

    def check(self, topology: Topology, classes: Mapping[str, ServiceClass]) -> None:
        """Raise `InputError` unless the file suits this network."""
        try:
            read_grants(self._path, topology, classes)
        except UnreadableError as error:
            self._read_if_changed()  # This logs it.
            raise InputError(error.where) from None

    def problems(self) -> list[Problem]:
        self._read_if_changed()
        if not self._fault:
            return []
        return [Problem(kind="token_file", subject="tokens", detail=f"{_STAY}: {self._fault}")]

    def _read_if_changed(self) -> None:
        stamp, topology = self._file_stamp(), self._state.topology
        if stamp == self._stamp and topology is self._topology:
            return
        is_edited = stamp != self._stamp or bool(self._fault)
        self._stamp, self._topology, self._fault = stamp, topology, None
        try:
            self._grants = self._read(warn=is_edited)
            if is_edited:
                log.info("read %d tokens from %s", len(self._grants), self._path)
        except InputError as error:
            self._grants = not_revoked(self._grants, self._path)
            self._fault = error.where if isinstance(error, UnreadableError) else str(error)
            log.error("%s: %s", _STAY, error)

    def _file_stamp(self) -> tuple[int, ...]:
        try:
            stat = self._path.stat()
        except OSError:
            return ()
        return stat.st_ino, stat.st_size, stat.st_ctime_ns

    def _read(self, warn: bool) -> Grants:
        topology, classes, _ = self._state.applied
        grants = read_grants(self._path, topology, classes)
        if warn:
            callers = [each.caller for each in grants.values()]
            warn_of_risks(callers, topology, classes, self._bookable_share)
        return grants
