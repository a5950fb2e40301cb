"""The metrics that are read from the controller's state and the switches at each scrape."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from heapq import nlargest
from itertools import product
from typing import Any, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from provisioner_app import __version__
from provisioner_app.control.controller import Controller
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.problems import ProblemKind
from provisioner_app.control.reports import quota_use
from provisioner_app.control.reports.attention import AttentionKind, attention
from provisioner_app.control.reports.worker_thread import in_worker_thread
from provisioner_app.core.decide import cag_export
from provisioner_app.core.ledger.connection import Protection

Tenants = Callable[[], list[Caller]]  # Gives the tenants that have a token now.

MAX_TENANTS = 50  # Only so many have series of their own.

_REPAIRS = list(
    product(("flow", "queue", "qos", "meter", "group"), ("added", "corrected", "removed"))
)

_LOAD_RATES = {
    "capacity": "A {}'s capacity in each direction.",
    "allocated": "The sum of the rates of a {}'s connections.",
    "degradable": "What throttling could free on a {}.",
    "measured": "A {}'s traffic in its busier direction.",
    "borrowed": "What a {}'s throttled connections send beyond their booked rates.",
}
_LINK_STATES = {
    "up": "Whether a link carries traffic.",
    "drained": "Whether an operator has drained a link.",
}
_SWITCH_GAUGES = {
    "openflow": ("openflow_up", "Whether a switch has an OpenFlow session."),
    "ovsdb": ("ovsdb_up", "Whether a switch's OVSDB server has a session."),
    "in_step": ("in_step", "Whether a switch is in sync, and takes new paths."),
}


class Gauges(Collector):
    """A standby reports only its own health, so that sums over controllers count things once."""

    def __init__(self, controller: Controller, tenants: Tenants = list) -> None:
        self._controller, self._tenants = controller, tenants

    def collect(self) -> Iterator[Metric]:
        yield from self._health()
        if self._controller.role == "leader":
            yield from self._business()
            yield from self._promises()
            yield from self._links()
            yield from self._switches()
            if self._controller.settings.per_connection_metrics:
                yield from self._each_connection()
            # Last, because the state may change while they wait for a thread.
            yield from self._cag()
            yield from self._quotas()

    def _health(self) -> Iterator[Metric]:
        controller, settings = self._controller, self._controller.settings
        about = {(__version__, controller.policy.name, settings.dataplane): 1}
        yield _gauge("info", "Always 1.", about, "version", "policy", "dataplane")
        yield _gauge("leader", "1 on the leader, 0 on a standby.", controller.role == "leader")
        yield _gauge("ready", "Whether requests are being decided.", controller.ready)
        waiting = len(controller.writer.turns) + len(controller.previews.turns)
        yield _gauge("waiting_changes", "Changes and dry runs waiting their turn.", waiting)
        found = Counter(problem.kind for problem in controller.problems())
        by_kind = {kind: found[kind] for kind in get_args(ProblemKind)}
        yield _gauge("problems", "What an operator should look at.", by_kind, "kind")
        repairs = dict.fromkeys(_REPAIRS, 0) | controller.dataplane.repairs
        yield _total("repairs", "Corrections made on switches.", repairs, "kind", "action")

    def _business(self) -> Iterator[Metric]:
        controller, state = self._controller, self._controller.state
        earned = state.earnings_at(controller.clock())
        yield _total("revenue", "Revenue since the store was made.", earned.revenue)
        yield _total("penalties", "Blocking costs since the store was made.", earned.penalties)
        yield _total("revenue_given_up", "Revenue given up to throttling.", earned.given_up)
        share = controller.reports.crunch().share
        yield _gauge("crunched_ratio", "The crunched share of ten minutes' requests.", share)
        yield _gauge(
            "connections",
            "Connections, live or booked.",
            dict(controller.reports.connection_counts()),
            "state",
        )
        verdicts = controller.dataplane.enforced.items()
        bypassing = sum(not enforced and key in state.records for key, enforced in verdicts)
        yield _gauge("connections_not_enforced", "Connections that bypass their limit.", bypassing)

    def _promises(self) -> Iterator[Metric]:
        state, reports = self._controller.state, self._controller.reports
        network, live = state.network, state.network.connections
        troubles = dict.fromkeys(get_args(AttentionKind), 0)
        troubles |= {each.kind: each.count for each in attention(state, reports)}
        yield _gauge("attention", "Connections or links that need attention.", troubles, "kind")
        found = Counter(live[key].protection for key in network.backups.unready)
        found["ready"] = len(network.backups.protected) - found.total()
        states = {name: found[name] for name in get_args(Protection)}
        yield _gauge("protected_connections", "Protected connections.", states, "protection")
        contracts = [live[key].contract for key in network.transfers.started]
        yield _gauge("transfers", "Transfers that have started.", len(contracts))
        slack_s = [
            x.term.end_s - x.transfer.finish_s
            for x in contracts
            if x.transfer and x.transfer.rate_bps
        ]
        meaning = "The least time that a running transfer has to spare at its present rate."
        yield _gauge("transfer_slack_seconds", meaning, {(): min(slack_s, default=None)})

    def _quotas(self) -> Iterator[Metric]:
        state = self._controller.state
        tenants = [x for x in self._tenants() if x.max_bandwidth or x.max_connections]
        records = list(state.records.values()) if tenants else []
        shares = in_worker_thread(
            state.clock, lambda now: _fullest(quota_use.of_all(tenants, records, now))
        )
        meaning = f"The share of a limit in use, for the {MAX_TENANTS} tenants nearest to one."
        yield _gauge("tenant_quota_used_ratio", meaning, shares, "tenant", "limit")

    def _cag(self) -> Iterator[Metric]:
        network = self._controller.state.network
        yield _gauge("cag_vertices", "Vertices of the CAG.", cag_export.vertex_count(network))
        edges = in_worker_thread(network.copy, cag_export.edge_count)
        yield _gauge("cag_edges", "Directed edges of the CAG.", edges)

    def _links(self) -> Iterator[Metric]:
        controller, topology = self._controller, self._controller.state.topology
        links = controller.reports.links(topology.links)
        for kind, views in (
            ("link", links),
            ("port", controller.reports.ports(topology.named_ports)),
        ):
            for what, meaning in _LOAD_RATES.items():
                rates = {view.id: getattr(view, f"{what}_bps") for view in views}
                yield _rate(f"{kind}_{what}", meaning.format(kind), rates, kind)
        claims = {view.id: view.backup_bps for view in links}
        yield _rate("link_backup", "What backups claim on a link.", claims, "link")
        for what, meaning in _LINK_STATES.items():
            states = {view.id: getattr(view, what) for view in links}
            yield _gauge(f"link_{what}", meaning, states, "link")

    def _switches(self) -> Iterator[Metric]:
        states = self._controller.dataplane.switch_states()
        for field, (name, meaning) in _SWITCH_GAUGES.items():
            by_node = {node: getattr(state, field) for node, state in states.items()}
            yield _gauge(f"switch_{name}", meaning, by_node, "node")

    def _each_connection(self) -> Iterator[Metric]:
        controller = self._controller
        records, measured = controller.state.records, controller.dataplane.connection_bps
        labels = {key: (str(key), record.contract.name or "") for key, record in records.items()}
        for what, rate_of in (
            ("allocated", lambda key: records[key].rate_bps),
            ("requested", lambda key: records[key].contract.requested_bps),
            ("measured", measured.get),
            ("borrowed", lambda key: controller.reports.borrowed_bps(records[key])),
        ):
            rates = {labels[key]: rate_of(key) for key in labels}
            yield _rate(f"connection_{what}", f"A connection's {what} rate.", rates, "id", "name")


def _fullest(uses: list[quota_use.QuotaUse]) -> dict[tuple[str, str], float]:
    """By tenant and limit, the share that is used."""

    def shares(use: quota_use.QuotaUse) -> dict[tuple[str, str], float]:
        used = {"max_bandwidth": use.requested_bps, "max_connections": use.connections}
        limits = {name: getattr(use, name) for name in used}
        return {(use.tenant, name): used[name] / most for name, most in limits.items() if most}

    limited = filter(None, map(shares, uses))
    fullest = nlargest(MAX_TENANTS, limited, key=lambda each: max(each.values()))
    return {labels: share for each in fullest for labels, share in each.items()}


Values = float | Mapping[Any, float | None]  # By the value of a label, or a tuple for several.


def _gauge(name: str, meaning: str, values: Values, *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"provisioner_{name}", meaning, labels=labels), values)


def _rate(name: str, meaning: str, bps: Mapping[Any, int | None], *labels: str) -> Metric:
    """Prometheus counts in bytes."""
    in_bytes = {key: rate / 8 for key, rate in bps.items() if rate is not None}
    return _gauge(f"{name}_bytes_per_second", meaning, in_bytes, *labels)


def _total(name: str, meaning: str, values: Values, *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"provisioner_{name}", meaning, labels=labels), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Values) -> Metric:
    for key, value in values.items() if isinstance(values, Mapping) else [((), values)]:
        if value is not None:
            family.add_metric(key if isinstance(key, tuple) else [key], value)
    return family
