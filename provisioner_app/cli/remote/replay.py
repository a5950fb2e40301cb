"""`provisioner replay`."""

import signal
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle
from pathlib import Path
from typing import Any

import click

from provisioner_app.cli.common.client import with_client
from provisioner_app.cli.common.output import (
    json_option,
    print_fields,
    print_json,
    print_paragraph,
    warn,
)
from provisioner_app.cli.common.progress import progress_bar
from provisioner_app.cli.common.unit_options import bandwidth_unit_option
from provisioner_app.client import (
    BlockedError,
    Client,
    ClientError,
    DecidedConnection,
    Decision,
    NotFoundError,
)
from provisioner_app.core.errors import InputError
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import Price
from provisioner_app.core.terms.term import DEFAULT_HORIZON_S, Term
from provisioner_app.formats.trace import TraceRow, read_trace
from provisioner_app.simulation.workload.timeline import ARRIVAL, timeline
from provisioner_app.simulation.workload.trace import check_rereadable

_PORTS = range(20_000, 65_536)
_PORTS_TRIED = 200
_POLL_S = 0.1


@click.command()
@click.argument("trace", type=click.Path(path_type=Path, dir_okay=False))
@click.option(
    "--speed",
    type=float,
    default=60,
    show_default=True,
    metavar="X",
    help="Seconds of the trace in one real second, from 1; inf does not wait at all.",
)
@bandwidth_unit_option
@json_option
@with_client
def replay(
    client: Client, trace: Path, speed: float, bandwidth_unit: str | None, as_json: bool
) -> None:
    """Send a trace to a controller, sped up.

    Requests and releases go one at a time, in the simulator's order. Each request states its true
    duration, so the controller weighs it as at full length. A row with no match or VLAN gets a UDP
    port of its own. When the trace ends, or on Ctrl-C, all its connections are released.

    \b
    Example:
      provisioner simulate --scenario B --days 1 --write-trace day.csv
      provisioner replay day.csv --speed 600
    """
    if not speed >= 1:
        raise InputError("it must be at least 1", "--speed")
    session = _Session(client, trace, bandwidth_unit or "")
    warn(*session.warnings)
    counts = Counter(requests=0, served=0, blocked=0, crunched=0)
    decisions = []
    stop = _Stop()
    try:
        with stop.on_signals(), progress_bar() as bar:
            for row, decision in bar.track(
                session.run(speed, stop), session.rows, description="Sending"
            ):
                counts.update(["requests", decision["outcome"]], crunched=decision["crunched"])
                if as_json:
                    decisions.append({"line": row.line, "time_s": row.time_s, **decision})
                elif decision["crunched"] or decision["outcome"] == "blocked":
                    print_paragraph(decision["explanation"], f"line {row.line}: ")
    finally:
        session.release_all()
    totals = {**counts, "ended_early": session.ended_early}
    if as_json:
        print_json({**totals, "decisions": decisions})
    else:
        print_fields({name.replace("_", " ").capitalize(): n for name, n in totals.items()})


class _Stop:
    """Delays Ctrl-C until the current request is answered, or its connection could leak."""

    def __init__(self) -> None:
        self._requested = False

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        before = {
            each: signal.signal(each, self._on_signal) for each in (signal.SIGINT, signal.SIGTERM)
        }
        try:
            yield
        finally:
            for each, handler in before.items():
                signal.signal(each, handler)

    def _on_signal(self, *_: object) -> None:
        if self._requested:  # A second Ctrl-C stops at once.
            raise click.Abort
        self._requested = True

    def wait_until(self, moment: float) -> None:
        while not self._requested and (left_s := moment - time.monotonic()) > 0:
            time.sleep(min(left_s, _POLL_S))
        if self._requested:
            raise click.Abort


class _Session:
    """The trace's connections on the controller, by their number in the trace."""

    def __init__(self, client: Client, trace: Path, bandwidth_unit: str) -> None:
        self._client, self._trace, self._bandwidth_unit = client, trace, bandwidth_unit
        self.warnings: list[str] = []
        self._live: dict[int, int] = {}
        self.ended_early = 0  # Connections that expired or were deleted before their release.
        self.rows = 0
        check_rereadable(trace)
        stated_ports = set()
        # Read the whole trace first, so that an error in any row is found before anything is sent.
        for row in read_trace(trace, bandwidth_unit, self.warnings, sort=False):
            if row.asked.order().is_timed:
                why = (
                    "start_at, start_by and deadline go by the real clock, which cannot be sped up"
                )
                raise InputError(f"line {row.line}: {why}; simulate this trace instead", str(trace))
            self.rows += 1
            stated_ports.add(row.asked.match and row.asked.match.port)
        self._ports = cycle([port for port in _PORTS if port not in stated_ports] or _PORTS)

    def run(self, speed: float, stop: _Stop) -> Iterator[tuple[TraceRow, Decision]]:
        """Send the trace, and yield each row with its decision."""
        latest: list[TraceRow] = []

        def contracts() -> Iterator[Contract]:
            # Only the times matter here. The controller prices each request itself.
            for row in read_trace(self._trace, self._bandwidth_unit):
                latest[:] = [row]
                duration_s = row.asked.duration_s
                term = Term.of(row.time_s, duration_s or DEFAULT_HORIZON_S, duration_s is None)
                yield Contract("", "", 0, 0, Price(0), 0, term)

        began, first_s = time.monotonic(), None
        for time_s, kind, number, _ in timeline(contracts()):
            first_s = time_s if first_s is None else first_s
            if kind == ARRIVAL or number in self._live:
                stop.wait_until(began + (time_s - first_s) / speed)
            if kind == ARRIVAL:
                yield latest[0], self._request(number, latest[0])
            elif number in self._live:
                self._release(number)

    def release_all(self) -> None:
        with suppress(ClientError):  # The error that ended the replay is the one to report.
            for number in list(self._live):
                self._release(number)

    def _request(self, number: int, row: TraceRow) -> Decision:
        try:
            made = self._post(row.asked.model_dump(exclude_none=True))
        except BlockedError as blocked:
            return blocked.decision
        except ClientError as error:
            raise type(error)(f"{self._trace}: line {row.line}: {error}", error.field) from None
        self._live[number] = made["id"]
        return made["decision"]

    def _post(self, body: dict[str, Any]) -> DecidedConnection:
        if any(map(body.get, ("match", "source_vlan", "destination_vlan"))):
            return self._client.request(**body)
        for _ in range(_PORTS_TRIED - 1):
            try:
                return self._on_next_port(body)
            except BlockedError as blocked:
                if blocked.decision["reason"] != "conflict":
                    raise
        return self._on_next_port(body)

    def _on_next_port(self, body: dict[str, Any]) -> DecidedConnection:
        return self._client.request(**body, match={"protocol": "udp", "port": next(self._ports)})

    def _release(self, number: int) -> None:
        try:
            self._client.release(self._live[number])
        except NotFoundError:
            self.ended_early += 1
        del self._live[number]
