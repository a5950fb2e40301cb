"""Peak memory of `provisioner simulate` for 100 and 1,000 days, on a scenario and on its trace.

One process does all the work, so that its peak is the whole run's. Exits with 1 if the longer run
needs over 10% more.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click

ALLOWED_GROWTH = 1.1
_COMMAND = [sys.executable, "-m", "provisioner_app.cli.main", "simulate", "--workers", "1"]


def peak_mb(*arguments: object) -> float:
    process = subprocess.Popen([*_COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise click.ClickException(f"simulate exited with {process.returncode}")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(days: int, folder: Path) -> dict[str, float]:
    trace = folder / f"{days}.csv"
    return {
        "scenario A, provisioner": peak_mb("--days", days, "--policy", "provisioner"),
        "writing its trace": peak_mb("--days", days, "--write-trace", trace),
        "that trace, baseline": peak_mb("--requests", trace, "--policy", "baseline"),
    }


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--days", type=(click.IntRange(1), click.IntRange(1)), default=(100, 1000))
def main(days: tuple[int, int]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (measure(each, Path(folder)) for each in days)
    click.echo(f"| run | {days[0]:,} days | {days[1]:,} days | ratio |\n| --- | --: | --: | --: |")
    for name, first in short.items():
        click.echo(f"| {name} | {first:.0f} MB | {long[name]:.0f} MB | {long[name] / first:.2f} |")
    sys.exit(any(long[name] > ALLOWED_GROWTH * short[name] for name in short))


if __name__ == "__main__":
    main()
