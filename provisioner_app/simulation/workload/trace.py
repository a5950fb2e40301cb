"""A trace as a source of requests, and a scenario's traffic as a trace."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import Curve, Price
from provisioner_app.core.terms.service_class import PAPER_CLASSES, ServiceClass
from provisioner_app.core.terms.tariff import Tariff
from provisioner_app.formats.files.text import at_line, naming
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.trace import TraceRow, naming_trace, read_trace
from provisioner_app.formats.trace.frame import FrameText
from provisioner_app.formats.values.fields import validate
from provisioner_app.simulation.workload.traffic import DAY_S, MAX_DAYS, Traffic


class Survey(NamedTuple):
    """What one reading of a whole trace shows."""

    rows: int
    first_s: float
    last_s: float
    is_sorted: bool
    warnings: list[str]


@dataclass(frozen=True)
class Trace:
    """Each job reads the file anew, so that no process holds more than the live requests."""

    path: Path | FrameText
    topology: Topology
    classes: Mapping[str, ServiceClass] = field(default_factory=lambda: dict(PAPER_CLASSES))
    price_scale: float = 1.0
    movable: bool = False
    bandwidth_unit: str = ""

    def requests(self, days: range | None = None) -> Iterator[Contract]:
        """All its requests: a trace is never cut, so `days` can only be all its days."""
        return self._priced(self._rows())

    def lines(self) -> list[int]:
        """The line on which each of `requests` stands."""
        return [row.line for row in self._rows()]

    def _rows(self) -> Iterator[TraceRow]:
        return read_trace(self.path, self.bandwidth_unit, sort=not self.survey.is_sorted)

    def _priced(self, rows: Iterable[TraceRow]) -> Iterator[Contract]:
        tariff = Tariff(Routes(self.topology), self.classes, max_advance_s=MAX_DAYS * DAY_S)
        for time_s, asked, line in rows:
            try:
                request = tariff.resolve(asked, time_s)
            except InputError as error:
                with naming_trace(self.path):
                    raise at_line(line, error) from None
            if self.price_scale != 1:
                request = _repriced(request, self.price_scale)
            yield (
                request._replace(movable=True)
                if self.movable and not request.protected
                else request
            )

    def blocks(self, days: range) -> list[range]:
        return [days]

    def size(self, days: range) -> tuple[float, float]:
        return self.survey.rows, self.survey.last_s - self.survey.first_s

    def days(self) -> range:
        """The days on which requests arrive, or are booked to start."""
        return range(int(self.survey.first_s // DAY_S), int(self.survey.last_s // DAY_S) + 1)

    @cached_property
    def survey(self) -> Survey:
        """This checks every row."""
        if isinstance(self.path, Path):
            check_rereadable(self.path)
        warnings: list[str] = []
        rows, first_s, asked_s, last_s, is_sorted = 0, math.inf, 0.0, 0.0, True
        for request in self._priced(
            read_trace(self.path, self.bandwidth_unit, warnings, sort=False)
        ):
            rows += 1
            is_sorted = is_sorted and request.term.asked_s >= asked_s
            asked_s = request.term.asked_s
            first_s, last_s = min(first_s, asked_s), max(last_s, request.term.start_s)
            if last_s - first_s > MAX_DAYS * DAY_S:
                with naming_trace(self.path):
                    raise InputError(f"a trace may span at most {MAX_DAYS:,} days")
        return Survey(rows, first_s, last_s, is_sorted, warnings)


def check_rereadable(path: Path) -> None:
    """Refuse a pipe."""
    with naming(path):
        if path.exists() and not path.is_file():
            raise InputError("a trace is read more than once, so it must be a regular file")


def _repriced(request: Contract, scale: float) -> Contract:
    old = request.revenue
    revenue = (
        Price(old.per_gbit * scale)
        if isinstance(old, Price)
        else Curve(tuple((rate, earned * scale) for rate, earned in old.points))
    )
    return request._replace(revenue=revenue, blocking_cost=request.blocking_cost * scale)


def trace_rows(traffic: Traffic, days: range) -> Iterator[TraceRow]:
    """The traffic as rows that read back as the same requests, with no other option given.

    Only the price of protection has no column, and must come from the service classes.
    """
    own_terms = traffic.classes != PAPER_CLASSES
    for request in traffic.requests(days):
        source, destination = map(
            traffic.topology.ports.__getitem__, (request.source, request.destination)
        )
        fields: dict[str, object] = {
            "source": source.node,
            "destination": destination.node,
            "source_port": source.name or None,
            "destination_port": destination.name or None,
            "bandwidth": request.requested_bps,
            "duration_s": None if request.transfer else request.term.length_s,
            "start_by": request.order.start_by,
            "volume": request.transfer and f"{request.transfer.volume_bits}bit",
            "deadline": request.order.deadline,
            "service_class": request.service_class,
            "movable": request.movable or None,
            "protected": request.protected or None,
            "max_delay_ms": traffic.max_delays_ms.get(request.service_class or ""),
        }
        if not source.shares_ip_version(destination):
            fields["source_vlan"] = fields["destination_vlan"] = "auto"
        if own_terms and isinstance(request.revenue, Price):
            fields["min_bandwidth"] = None if request.transfer else request.min_bps
            fields["price_per_gbit"] = request.revenue.per_gbit
            fields["blocking_cost"] = request.blocking_cost
        yield TraceRow(request.term.start_s, validate(ConnectionRequest, fields))
