"""What `priced` recovers in scenario B when background requests can wait, against the rigid bound.

python -m benchmarks.flexibility [--days 60] [--seed 101]
"""

import click

from benchmarks.decisions.timing import print_markdown
from provisioner_app.formats.values.durations import format_duration
from provisioner_app.simulation.intervals import ratio
from provisioner_app.simulation.report.tables import percent
from provisioner_app.simulation.results import report_of
from provisioner_app.simulation.runs.experiment import compare
from provisioner_app.simulation.runs.jobs import Contender
from provisioner_app.simulation.runs.workers import cores, local_workers
from provisioner_app.simulation.study import Study

POLICIES = [Contender("provisioner"), Contender("priced")]


@click.command(help=__doc__)
@click.option("--days", default=60, type=click.IntRange(2))
@click.option("--seed", default=101, type=click.IntRange(0), help="Seed 1 was used for tuning.")
def main(days: int, seed: int) -> None:
    cases = {"rigid": {}, "2 h late": {"start_within": "2h"}, "transfers": {"as_transfers": 4.0}}
    rows = []
    with local_workers(cores()) as execute:
        for case, options in cases.items():
            study = Study(scenario="B", days=days, seed=seed, **options)
            comparison = compare(study.workload(), POLICIES, execute)
            report = report_of(comparison, POLICIES)
            lost = comparison.offered.total - comparison.baseline.profit.total
            for policy, result in zip(POLICIES, report.results, strict=True):
                beyond = comparison.outcomes[policy].profit.total - comparison.bound.total
                rows.append(
                    [
                        case,
                        policy,
                        percent(result.recovered, result.recovered_ci95),
                        percent(*ratio(beyond, lost)),
                        percent(result.delayed / result.classes["background"].requests),
                        format_duration(result.mean_delay_s or 0),
                        format_duration(result.longest_delay_s),
                        result.missed_deadlines,
                    ]
                )
    header = ["background", "policy", "recovered", "beyond the bound", "delayed", "mean", "longest"]
    print_markdown([*header, "missed"], rows)
    print(f"\nThe rigid bound: {percent(report.bound.recovered, report.bound.recovered_ci95)}")


if __name__ == "__main__":
    main()
