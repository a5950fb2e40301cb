"""Where jobs run: in this process, on this machine's cores, or on a Dask cluster."""

import inspect
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.context import SpawnContext, SpawnProcess
from threading import Lock, Thread
from types import ModuleType
from typing import Any

import cloudpickle

from provisioner_app.core.errors import InputError
from provisioner_app.custom.loading import OwnCode
from provisioner_app.simulation.runs.jobs import Contender, Job

_CONNECT_TIMEOUT_S, _SENDING_S = 10, 3

# A worker holds this lock between jobs, while it may be sending a result. If it exited halfway
# through, the pool would wait for the rest for ever.
_may_be_sending = Lock()
_main_is_hidden = Lock()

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
    context = _Context()
    parent_pipe, our_end = context.Pipe(duplex=False)
    with parent_pipe, our_end:
        pool = ProcessPoolExecutor(count, context, _start_worker, (parent_pipe,))
        yield lambda jobs: map(pickle.loads, pool.map(_run_in_worker, map(_Parcel, jobs)))
        pool.shutdown()


def make_sendable(contenders: Iterable[Contender]) -> None:
    """See to it that workers can get a program's own policies, or refuse those."""
    for each in contenders:
        if isinstance(each.source, OwnCode):
            _send_whole_if_hidden(each.source.code)
        try:
            cloudpickle.dumps(each)
        except Exception as error:
            fix = "make that object inside the policy, or use one worker"
            raise InputError(f"policy {each} cannot go to a worker: {error}; {fix}") from None


def _send_whole_if_hidden(code: Any) -> None:
    """A function goes by its name, unless its module was loaded from outside the search path."""
    module = inspect.getmodule(code.func if isinstance(code, partial) else code)
    if module and module.__name__ != "__main__" and getattr(module, "__file__", None):
        name, _, _ = module.__name__.partition(".")
        if not any(finder.find_spec(name, None) for finder in sys.meta_path):
            cloudpickle.register_pickle_by_value(module)


class _Process(SpawnProcess):
    """Spawned, because a fork would copy the locks of the solver's threads."""

    def start(self) -> None:
        # A spawned process would first run the main script again, and a script may have no guard.
        with _main_is_hidden:
            main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
            try:
                super().start()
            finally:
                sys.modules["__main__"] = main


class _Context(SpawnContext):
    Process = _Process


class _Parcel:
    """Arrives as a job's cloudpickle, which has the code of lambdas and of the main script.

    It is packed only as it is sent, since each job of a long run has the whole workload.
    """

    def __init__(self, job: Job) -> None:
        self._job = job

    def __reduce__(self) -> tuple[type[bytes], tuple[bytes]]:
        with _main_is_hidden:  # Wait until it is not.
            return bytes, (cloudpickle.dumps(self._job),)


def _start_worker(parent_pipe: Connection) -> None:
    def end_with_parent() -> None:
        wait([parent_pipe])
        _may_be_sending.acquire(timeout=_SENDING_S)
        os._exit(1)

    _may_be_sending.acquire()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=end_with_parent, daemon=True).start()


def _run_in_worker(parcel: Any) -> Any:
    _may_be_sending.release()
    try:
        return cloudpickle.dumps(pickle.loads(parcel).result())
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
