"""Failures of a user's own policy. They fail a request, but must not stop the background tasks."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from provisioner_app.control.model.problems import Problem
from provisioner_app.core.decide.plan import NO_CAPACITY, Plan, Policy
from provisioner_app.core.errors import PolicyError
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

log = logging.getLogger(__name__)

_SHOWN_S = 600


class PolicyFaults:
    """Keeps the last failure, and shows it as a problem for ten minutes."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._last: tuple[float, PolicyError] | None = None
        self._logged = ""

    def note(self, error: PolicyError) -> None:
        self._last = self._clock(), error

    def log_last(self) -> None:
        """`note` cannot log, because worker threads call it and the log's lock is eventlet's."""
        if self._last and str(error := self._last[1]) != self._logged:
            self._logged = str(error)
            log.error("%s", error, exc_info=error.__cause__)

    def problems(self) -> list[Problem]:
        if not self._last or self._clock() > self._last[0] + _SHOWN_S:
            return []
        error = self._last[1]
        return [Problem(kind="policy", subject=error.policy, detail=str(error))]

    def tolerant(self, policy: Policy) -> Policy:
        """The same policy, except that a failure counts as a refusal, or as raising no rate."""

        def decide(network: Network, request: Contract) -> Plan:
            with self._noted():
                return policy.decide(network, request)
            return NO_CAPACITY

        def upgrade(network: Network) -> Mapping[int, int]:
            with self._noted():
                return policy.upgrade(network)
            return {}

        return policy._replace(decide=decide, upgrade=upgrade)

    @contextmanager
    def _noted(self) -> Iterator[None]:
        try:
            yield
        except PolicyError as error:
            self.note(error)
