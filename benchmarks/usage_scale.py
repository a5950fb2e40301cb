"""What stored usage costs a controller: its start, its memory, and the time for a bill.

The baseline is the same controller, with the same 300 live connections and no usage records.

python -m benchmarks.usage_scale [--records 1000000] [--etcd-records 100000]
"""

import statistics
import tempfile
import time
from contextlib import closing, nullcontext
from itertools import islice
from pathlib import Path

import click

from benchmarks.decisions.timing import print_markdown
from provisioner_app.control.model.spans import Span
from provisioner_app.store import is_etcd, open_store
from tests.support.controller import RunningController
from tests.support.etcd import Etcd
from tests.support.waiting import wait_for

LIVE = 300
SPANS_EACH = 4
TENANTS = 20
YEAR_S = 365 * 86_400
MONTH_S = 30 * 86_400
STARTS = 7


def fill(location: str, records: int) -> None:
    """A year of ended connections, in commits of the size that a busy controller makes."""
    connections, began = records // SPANS_EACH, time.time() - YEAR_S
    spans = (
        Span(
            connection_id=key,
            name=f"backup-{key}",
            tenant=f"tenant-{key % TENANTS}",
            from_s=(start := began + key / connections * (YEAR_S - 3600) + 450 * number),
            to_s=start + 450,
            number=number,
            bandwidth_bps=4_000_000_000 - number % 2 * 10**9,
            requested_bps=4_000_000_000,
            revenue_per_s=0.2771281292110204,
        )
        for key in range(1, connections + 1)
        for number in range(SPANS_EACH)
    )
    with (
        closing(open_store(location)) as store,
        store.held() if is_etcd(location) else nullcontext(),
    ):
        store.load()
        store.commit({("meta", "totals"): {"next_id": connections + 1}})
        while batch := list(islice(spans, 100 if is_etcd(location) else 10_000)):
            documents = (each.model_dump(by_alias=True, exclude_defaults=True) for each in batch)
            store.commit({("usage", s.key): d for s, d in zip(batch, documents, strict=True)})


def started(controller: RunningController) -> tuple[float, float]:
    """The seconds until it is ready, and its peak memory in MB by then."""
    began = time.monotonic()
    controller.start()
    wait_for(lambda: controller.call("GET", "/readyz").ok, "it to lead")
    return time.monotonic() - began, controller.peak_mb()


def compare(folder: Path, kind: str, stores: dict[int, str]) -> None:
    """`stores` has two locations, by how many records each is to hold."""
    controllers = {count: RunningController(folder, store=store) for count, store in stores.items()}
    try:
        for count, controller in controllers.items():
            fill(stores[count], count)
            started(controller)
            for port in range(1, LIVE + 1):
                asked = {"bandwidth": "100M", "match": {"protocol": "tcp", "port": port}}
                controller.post(source="1", destination="24", **asked).raise_for_status()
        runs: dict[int, list[tuple[float, float]]] = {count: [] for count in stores}
        for _ in range(STARTS):  # In turn, so that both meet the same noise.
            for count, controller in controllers.items():
                controller.stop()
                runs[count].append(started(controller))
        medians = {n: [*map(statistics.median, zip(*runs[n], strict=True))] for n in runs}
        print_markdown(
            [f"{kind} records", "start, s", "÷ none", "memory, MB", "÷ none"],
            (
                [
                    f"{n:,}",
                    f"{s:.2f}",
                    f"{s / medians[0][0]:.2f}",
                    f"{mb:.0f}",
                    f"{mb / medians[0][1]:.2f}",
                ]
                for n, (s, mb) in medians.items()
            ),
        )
        time_bills(controllers[max(stores)])
    finally:
        for controller in controllers.values():
            controller.stop()


def time_bills(controller: RunningController) -> None:
    month = {"from": time.time() - 2 * MONTH_S, "to": time.time() - MONTH_S}
    for what, query in (("one tenant's month", month | {"tenant": "tenant-1"}), ("everything", {})):
        began, options = time.monotonic(), {"headers": {"Accept": "text/csv"}, "timeout": 900}
        rows = controller.call("GET", "/v1/usage", params=query, **options).text.count("\n") - 1
        took_s = time.monotonic() - began
        print(f"{what}: {rows:,} rows in {took_s:.1f} s; peak {controller.peak_mb():.0f} MB")


@click.command(help=__doc__)
@click.option("--records", default=1_000_000, type=click.IntRange(SPANS_EACH))
@click.option("--etcd-records", default=100_000, type=click.IntRange(SPANS_EACH))
def main(records: int, etcd_records: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compare(folder, "SQLite", {count: str(folder / f"{count}.db") for count in (0, records)})
        print(f"{(folder / f'{records}.db').stat().st_size / records:.0f} bytes a record")
        with Etcd(folder) as etcd:
            compare(folder, "etcd", {n: etcd.location(f"with-{n}") for n in (0, etcd_records)})
            size = int(etcd.call("maintenance/status")["dbSize"])
            print(f"{size / etcd_records:.0f} bytes a record, with etcd's overhead")


if __name__ == "__main__":
    main()
