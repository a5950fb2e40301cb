"""Follows a page of the manual as a reader would, in an empty folder on a machine of its own.

`python -m tests.manual.reader guides/order.md` writes the real output into the page, wherever the
page shows something else.
"""

import re
import signal
import sys
import tempfile
import textwrap
import time
from contextlib import ExitStack
from pathlib import Path

from tests.manual.blocks import DOCS, agrees, blocks_of
from tests.own_switches.site import Machine
from tests.support.waiting import wait_for

PRACTICE = "guides/practice.md"

# Each command gets a new shell, so the variables, the folder and the exit code are handed on.
_IN_THE_SHELL = """\
set -a; . "$SHELL_STATE"; cd "$PWD"; (exit "$LAST_CODE")
{command}
LAST_CODE=$?; export -p > "$SHELL_STATE"; exit $LAST_CODE"""


class Reader(ExitStack):
    def __init__(self):
        super().__init__()
        home = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="reader-")))
        self.machine = Machine(home / "home")
        self.callback(self.machine.close)
        self._state = home / "shell"
        self._state.write_text("LAST_CODE=0")
        del self.machine.environment["OVS_RUNDIR"]
        self.machine.environment |= {
            "SHELL_STATE": str(self._state),
            "PYTHONUNBUFFERED": "1",
            "CHECKOUT": str(DOCS.parent),
            "TZ": f"UTC{time.gmtime().tm_hour - 12:+}",  # It is noon, so "tomorrow" stays put.
        }
        self._terminals = {}
        self.callback(lambda: list(map(self._interrupt, list(self._terminals))))

    def follow(self, page):
        if page != PRACTICE and "practice.md)" in (DOCS / page).read_text(encoding="utf-8"):
            self.follow(PRACTICE)
        for block in blocks_of(page):
            if not block.note.startswith(("not run", "run by")):
                self.do(block)

    def do(self, block):
        if borrowed := re.search(r"with (\S+) from (\S+\.md)", block.note):
            self._save(next(each for each in blocks_of(borrowed[2]) if each.title == borrowed[1]))
        if block.title.startswith("Terminal"):
            self._use_terminal(block)
        elif block.title:
            self._save(block)
        elif block.language == "console":
            for step in block.steps:
                self._try(step, block.note)
        elif block.language == "sh":
            done = self.run(f"set -e\n{block.text}")
            assert done.returncode == 0, f"{block.text}{done.stdout}"

    def run(self, command):
        script = "exec 2>&1\n" + _IN_THE_SHELL.format(command=command)
        options = {"env": self.machine.environment, "cwd": self.machine.folder, "timeout": 280}
        return self.machine.run("bash", "-c", script, check=False, **options)

    def differs(self, step, printed):
        raise AssertionError(f"$ {step.command}\n{printed}\nbut the page shows:\n{step.output}")

    def _try(self, step, note):
        runs = []

        def holds():
            command = step.command
            runs.append(self.run(f"(cd $CHECKOUT; {command})" if "checkout" in note else command))
            printed = runs[-1].stdout
            if "Mbits/sec" in step.output:
                return abs(_megabits(printed) / _megabits(step.output) - 1) <= 0.1
            return agrees(step.output, printed, numbers_vary="numbers vary" in note)

        try:
            wait_for(holds, step.command, 60 if "repeat" in note else 0)
        except AssertionError:
            self.differs(step, runs[-1].stdout)
        assert runs[-1].stdout or runs[-1].returncode == 0, f"{step.command} failed in silence"

    def _save(self, block):
        file, text = Path(self.run("pwd").stdout.strip(), block.title), block.text
        if block.language == "diff":
            lines = text.splitlines(keepends=True)
            old, new = ("".join(x[1:] for x in lines if x[0] != other) for other in "+-")
            assert file.read_text().count(old) == 1, f"{file.name} does not have:\n{old}"
            text = file.read_text().replace(old, new)
        file.write_text(text, encoding="utf-8")

    def _use_terminal(self, block):
        """Press Ctrl-C there, start the command if there is one, and wait for its output."""
        name = block.title
        self._interrupt(name)
        for step in block.steps:
            (self.machine.folder / f"{name}.out").unlink(missing_ok=True)
            folder = self.run("pwd").stdout.strip()  # Another terminal has none of the variables.
            process = self.machine.start(f"cd {folder}; exec env {step.command}", name)
            self._terminals[name] = process

            def has_printed(step=step, process=process):
                is_over = process.poll() is not None
                found = agrees(f"{step.output}...", self.machine.log(name))
                assert found or not is_over
                return found

            try:
                wait_for(has_printed, step.command, 120)
            except AssertionError:
                self.differs(step, self.machine.log(name))

    def _interrupt(self, name):
        if process := self._terminals.pop(name, None):
            process.send_signal(signal.SIGINT)
            process.wait(120)


def _megabits(output):
    found = re.search(r"([\d.]+) Mbits/sec", output)
    return float(found[1]) if found else 0


def _wrapped(line):
    """A sentence as a terminal would wrap it. Tables, JSON and CSV stay whole."""
    if "  " in line.strip() or '":' in line or " " not in line:
        return f"{line}\n"
    indent = " " * (len(line) - len(line.lstrip()))
    return textwrap.fill(line, 96, subsequent_indent=indent, break_on_hyphens=False) + "\n"


class _Rewriter(Reader):
    def __init__(self, page):
        super().__init__()
        self._file, self._done = DOCS / page, 0
        self.machine.environment["TZ"] = "UTC"

    def differs(self, step, printed):
        text, prompt = self._file.read_text(encoding="utf-8"), f"$ {step.command}\n"
        printed = "".join(map(_wrapped, printed.splitlines()))
        old = re.escape(prompt + step.output) + r"(?=\$ |```)"
        start, end = re.compile(old).search(text, self._done).span()
        self._file.write_text(text[:start] + prompt + printed + text[end:], encoding="utf-8")
        self._done = start + len(prompt)
        print(prompt + printed)


if __name__ == "__main__":
    for given in sys.argv[1:]:
        with _Rewriter(given) as rewriter:
            rewriter.follow(given)
