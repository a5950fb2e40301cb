"""Where jobs run: in this process, on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection, wait
from threading import Lock, Thread
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.simulation.runs.jobs import Job

_CONNECT_TIMEOUT_S, _SENDING_S = 10, 3

# A worker holds this lock between jobs, while it may be sending a result. If it exited halfway
# through, the pool would wait for the rest for ever.
_may_be_sending = Lock()

# Runs jobs, and yields their results in the jobs' order.
Execute = Callable[[Sequence[Job]], Iterator[Any]]


def in_process(jobs: Sequence[Job]) -> Iterator[Any]:
    return (job.result() for job in jobs)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_workers(count: int) -> Iterator[Execute]:
    """Processes that end with this block, or with this process, even in the middle of a job."""
    if count == 1:
        yield in_process
        return
    context = multiprocessing.get_context("spawn")  # A fork would copy the solver's threads' locks.
    parent_pipe, our_end = context.Pipe(duplex=False)
    with parent_pipe, our_end:
        pool = ProcessPoolExecutor(count, context, _start_worker, (parent_pipe,))
        yield partial(pool.map, _run_in_worker)
        pool.shutdown()


def _start_worker(parent_pipe: Connection) -> None:
    def end_with_parent() -> None:
        wait([parent_pipe])
        _may_be_sending.acquire(timeout=_SENDING_S)
        os._exit(1)

    _may_be_sending.acquire()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=end_with_parent, daemon=True).start()


def _run_in_worker(job: Job) -> Any:
    _may_be_sending.release()
    try:
        return job.result()
    finally:
        _may_be_sending.acquire()


@contextmanager
def dask_workers(scheduler: str) -> Iterator[Execute]:
    """The workers of a running Dask scheduler. Each needs this version of the package."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("this needs Dask: pip install distributed", "--scheduler") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach {scheduler}: {error}", "--scheduler") from None

    def execute(jobs: Sequence[Job]) -> Iterator[Any]:
        futures = [client.submit(job.result, pure=False) for job in jobs][::-1]
        while futures:  # The cluster forgets a result once its future is dropped.
            yield futures.pop().result()

    with client:
        yield execute
