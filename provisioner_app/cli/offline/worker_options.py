"""Where `simulate` and `plan` run their jobs, and the progress that they show."""

from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager
from typing import Any

import click
from rich.progress import Progress

from provisioner_app.cli.common.options import together
from provisioner_app.core.errors import InputError
from provisioner_app.simulation.runs.jobs import Job, Workload
from provisioner_app.simulation.runs.workers import Execute, cores, dask_workers, local_workers

_MIN_REQUESTS_FOR_WORKERS = 1000  # A smaller run ends before a worker has started.

worker_options = together(
    click.option(
        "--workers",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Processes.  [default: one for each core]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: tcp://HOST:8786."),
)


def workers_for(
    workload: Workload, count: int | None, scheduler: str | None
) -> AbstractContextManager[Execute]:
    if scheduler is not None:
        if count:
            raise InputError("give --workers or --scheduler, not both")
        return dask_workers(scheduler)
    requests, _ = workload.source.size(workload.days)
    return local_workers(count or (cores() if requests > _MIN_REQUESTS_FOR_WORKERS else 1))


def with_progress(execute: Execute, bar: Progress, description: str) -> Execute:
    def advancing(jobs: Sequence[Job]) -> Iterator[Any]:
        task = bar.add_task(description, total=len(jobs))
        try:
            for result in execute(jobs):
                bar.advance(task)
                yield result
        except BrokenExecutor:
            raise click.ClickException("a worker was killed; is there memory for it?") from None
        bar.remove_task(task)

    return advancing
