"""Runs that give a row for each request, in place of the totals."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from provisioner_app.simulation.runs.jobs import Contender, PolicyJob, Workload
from provisioner_app.simulation.runs.request_log import RequestLog, Row
from provisioner_app.simulation.runs.workers import Execute
from provisioner_app.simulation.workload.timeline import rigid_with_positions
from provisioner_app.simulation.workload.trace import Trace


def request_rows(
    workload: Workload, contenders: Sequence[Contender], execute: Execute
) -> list[Row]:
    """For each policy, a trace's requests in the order of its rows, or a scenario's by time."""
    source = workload.source
    blocks = list(source.blocks(workload.days))
    jobs = [_RowsJob(PolicyJob(workload, block, each)) for each in contenders for block in blocks]
    results = execute(jobs)
    lines = source.lines() if isinstance(source, Trace) else None
    everyone = []
    for contender in contenders:
        rows = [row for block in islice(results, len(blocks)) for row in block]
        if lines:
            rows = _sorted_by(lines, rows)
        everyone += [{"policy": str(contender), "request": n} | x for n, x in enumerate(rows)]
    return everyone


class _RowsJob(NamedTuple):
    job: PolicyJob

    def result(self) -> list[Row]:
        """The rows in the order of the workload's requests, which the baseline may change."""
        log, job = RequestLog(), self.job
        job.result(log)
        if not job.contender.is_rigid:
            return log.rows
        order = rigid_with_positions(job.workload.source.requests(job.days))
        return _sorted_by([position for position, _ in order], log.rows)


def _sorted_by(keys: list[int], rows: list[Row]) -> list[Row]:
    return [row for _, row in sorted(zip(keys, rows, strict=True))]
