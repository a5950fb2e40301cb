"""Runs the commands in docs/tutorial.md and compares what they print with the page."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.support.controller import RunningController
from tests.support.lab import Lab

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
MEASUREMENTS = 8  # A busy machine can slow any one of them.


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


STEPS = [
    step.partition("\n")[::2]
    for block in blocks("console")
    for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]
]


def words(output):
    """The output without what differs from run to run: times, totals and counters."""
    lines = output.splitlines()
    if lines and (column := re.search(" +MEASURED", lines[0])):
        lines = [line[: column.start()] + line[column.end() :] for line in lines]
    text = re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", "TIME", "\n".join(lines))
    return re.sub(r"(Profit +)[\d.,]+,", r"\1SUM,", text).split()


def megabits(output):
    return float(re.search(r"([\d.]+) Mbits/sec", output)[1])


def follow(steps, run):
    """`run` gives a finished process for a line of shell."""
    code = 0
    for (command, shown), (following, _) in zip(steps, [*steps[1:], ("", "")], strict=True):
        if "Mbits/sec" in shown:
            near, seen = pytest.approx(megabits(shown), rel=0.1), []
            while len(seen) < MEASUREMENTS and near not in seen:
                output = run(command).stdout
                seen.append(megabits(output) if "Mbits/sec" in output else 0)
            assert near in seen, command
            continue
        done = run(f"(exit {code}); {command}")
        code = done.returncode
        assert code == 0 or following == "echo $?", f"{command}: {done.stderr}"
        expected, printed = words(shown), words(done.stdout + done.stderr)
        if expected[-1:] == ["..."]:
            expected, printed = expected[:-1], printed[: len(expected) - 1]
        assert printed == expected, command


def command_with(text):
    return next(shlex.split(block) for block in blocks("sh") if text in block)


@pytest.mark.lab
def test_with_real_packets():
    lab = Lab()
    lab.command = command_with("lab up")
    (lab.scratch / "triangle.yaml").write_text(blocks("yaml")[0])
    assert sum("Mbits/sec" in shown for _, shown in STEPS) == 3
    with lab:
        follow(STEPS, lambda line: lab.run("bash", "-c", line, check=False, cwd=lab.scratch))


def test_without_root(tmp_path):
    (tmp_path / "triangle.yaml").write_text(blocks("yaml")[0])
    *variables, manager, app = command_with("DATAPLANE")
    assert [manager, app] == ["ryu-manager", "provisioner_app"]
    settings = dict(each.removeprefix("PROVISIONER_").lower().split("=") for each in variables)
    with RunningController(tmp_path, **settings) as controller:

        def here(shown):
            shown = shown.replace("http://127.0.0.1:8080", controller.url)
            return re.sub("Switches .*", "Switches none; it only keeps the ledger", shown)

        def run(line):
            line = f"export PROVISIONER_URL={controller.url}; {line}"
            return subprocess.run(
                ["bash", "-c", line], capture_output=True, text=True, cwd=tmp_path
            )

        follow([(line, here(shown)) for line, shown in STEPS if " lab " not in line], run)
