"""The registry of all metrics, and the counters and histograms that decisions and events update."""

from dataclasses import dataclass
from itertools import product
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    Metric,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector

from provisioner_app.control.controller import Controller
from provisioner_app.control.model.decisions import Decided
from provisioner_app.control.reports.worker_thread import in_worker_thread
from provisioner_app.core.decide.plan import Method
from provisioner_app.metrics.gauges import Gauges, Tenants

_NO_CLASS = "none"
_OUTCOMES = ("served", "blocked")
_SECONDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10)


@dataclass
class _Collected(Collector):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


class Registry:
    def __init__(self, controller: Controller, tenants: Tenants = list) -> None:
        self._controller = controller
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter(
            "provisioner_requests",
            "Requests decided, except dry runs, conflicts and requests over a quota.",
            ("service_class", "outcome", "method"),
            registry=registry,
        )
        self._crunched = Counter(
            "provisioner_crunched_requests",
            "Requests that did not fit in the free capacity.",
            ("service_class",),
            registry=registry,
        )
        self._throttles = Counter(
            "provisioner_throttles", "Times that a connection was throttled.", registry=registry
        )
        self._failovers = Counter(
            "provisioner_failovers",
            "Times that a protected connection took its backup.",
            registry=registry,
        )
        self._missed_deadlines = Counter(
            "provisioner_missed_deadlines", "Transfers that ended unfinished.", registry=registry
        )
        self._deciding = Histogram(
            "provisioner_decision_duration_seconds",
            "The policy's time for one decision.",
            ("crunched",),
            buckets=_SECONDS,
            registry=registry,
        )
        self._installing = Histogram(
            "provisioner_install_duration_seconds",
            "From a served request or change to the switches' confirmation.",
            buckets=_SECONDS,
            registry=registry,
        )
        # Last, because it yields to other threads: all values must come from one instant.
        registry.register(Gauges(controller, tenants))
        controller.writer.observers.append(self._count)
        events = controller.state.events
        self._counted_up_to = events.latest(None)
        self._tell_streams, events.on_new_events = events.on_new_events, self._count_events

    def text(self) -> bytes:
        """Everything, in Prometheus's text format."""
        self._start_at_zero()  # Each time, since a reload may have added a class.
        families = list(self._registry.collect())
        return in_worker_thread(lambda: _Collected(families), generate_latest)

    def _start_at_zero(self) -> None:
        """Create every series at 0, since Prometheus sees no increase in one that starts at 1."""
        for service_class in (*self._controller.tariff.classes, _NO_CLASS):
            self._crunched.labels(service_class)
            for outcome, method in product(_OUTCOMES, get_args(Method)):
                self._requests.labels(service_class, outcome, method)
        for crunched in ("true", "false"):
            self._deciding.labels(crunched)

    def _count_events(self) -> None:
        """Events that are loaded from the store were counted by the controller that made them."""
        self._tell_streams()
        events, leads = self._controller.state.events, self._controller.writer.leads
        for event in events.after(self._counted_up_to, None) if leads else ():
            self._failovers.inc(event.type == "protection_in_use")
            self._missed_deadlines.inc(event.type == "ended" and event.missed == "deadline")
        self._counted_up_to = events.latest(None)

    def _count(self, decided: Decided) -> None:
        entry, decision = decided.entry, decided.entry.decision
        if not decision.reached_policy:
            return
        self._deciding.labels(str(decision.crunched).lower()).observe(decided.decide_s)
        if entry.counts_as_request:
            service_class = entry.service_class or _NO_CLASS
            self._requests.labels(service_class, decision.outcome, decision.method).inc()
            self._crunched.labels(service_class).inc(decision.crunched)
        if decision.outcome == "served":
            self._throttles.inc(len(decision.throttled))
            if entry.trigger != "recovery" and decided.install_s is not None:
                self._installing.observe(decided.install_s)
