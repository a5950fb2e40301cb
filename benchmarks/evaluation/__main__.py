"""Runs the paper's evaluation and writes docs/evaluation.md: `python -m benchmarks.evaluation`.

Each block of days is kept on disk once it is done, so a stopped run resumes. The default folder
is named after the code that the numbers depend on, so a change to that code starts afresh.
"""

import hashlib
import pickle
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

import provisioner_app
from benchmarks.evaluation.figures import SWEEP, THROTTLING, Evaluation, Runs
from benchmarks.evaluation.page import details, page
from provisioner_app.formats.files.text import writing
from provisioner_app.formats.topology import load_topology
from provisioner_app.simulation.runs.experiment import compare
from provisioner_app.simulation.runs.jobs import Job, PolicyJob, Workload
from provisioner_app.simulation.runs.workers import Execute, cores, local_workers
from provisioner_app.simulation.workload.traffic import SCENARIOS, Traffic

PAGE = Path(__file__).parents[2] / "docs" / "evaluation.md"
SEED = 1


def evaluate(days: int, execute: Execute, cache: Path) -> Evaluation:
    usnet = load_topology("usnet")
    evaluation = {}
    for name, scenario in SCENARIOS.items():
        click.echo(f"Scenario {name}", err=True)
        workload = Workload(usnet, Traffic(usnet, scenario, SEED), range(days), seed=SEED)
        on_disk = remembering(execute, cache / name)
        evaluation[name] = Runs(compare(workload, [*THROTTLING, *SWEEP], on_disk))
    return evaluation


def remembering(execute: Execute, folder: Path) -> Execute:
    """Runs only the jobs whose results are not in the folder. A folder is for one workload."""

    def file_of(job: Job) -> Path:
        if isinstance(job, PolicyJob):
            what = f"{job.contender}-{job.contender.free_link_weight}"
        else:
            what = f"bound-{job.step_s:g}"
        return folder / f"{what}-{job.days.start}-{job.days.stop}.pickle"

    def execute_missing(jobs: Sequence[Job]) -> Iterator[Any]:
        folder.mkdir(parents=True, exist_ok=True)
        missing = [job for job in jobs if not file_of(job).exists()]
        for job, result in zip(missing, execute(missing), strict=True):
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
                pickle.dump(result, draft)
            Path(draft.name).replace(file_of(job))
        return (pickle.loads(file_of(job).read_bytes()) for job in jobs)

    return execute_missing


def _default_cache() -> Path:
    package, digest = Path(provisioner_app.__file__).parent, hashlib.sha256()
    for pattern in (
        "core/**/*.py",
        "policies/**/*.py",
        "simulation/**/*.py",
        "formats/topology/*.json",
    ):
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return Path.home() / ".cache" / "provisioner" / f"evaluation-{digest.hexdigest()[:12]}"


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--days", type=click.IntRange(2), default=300)
@click.option("--workers", type=click.IntRange(1), default=cores())
@click.option("--cache", type=click.Path(path_type=Path), default=_default_cache())
@click.option("--output", type=click.Path(path_type=Path), default=PAGE)
def main(days: int, workers: int, cache: Path, output: Path) -> None:
    with local_workers(workers) as execute:
        evaluation = evaluate(days, execute, cache)
    with writing(output) as file:
        file.write(page(evaluation, SEED))
    click.echo(details(evaluation))


if __name__ == "__main__":
    main()
