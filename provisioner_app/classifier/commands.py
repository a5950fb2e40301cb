"""Running the machine's own programs, such as `ovs-vsctl` and `tc`."""

import subprocess
from collections.abc import Iterable
from pathlib import Path


class CommandError(Exception):
    """One of the machine's programs failed. The message has its error output."""


def run(*command: str | Path, lines: Iterable[str] = ()) -> str:
    """Run a command with `lines` as its input, and return its output."""
    done = _run(command, lines)
    if done.returncode:
        raise CommandError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def succeeds(*command: str | Path, lines: Iterable[str] = ()) -> bool:
    """Run a command that is allowed to fail, and return whether it succeeded."""
    return _run(command, lines).returncode == 0


def _run(command: Iterable[str | Path], lines: Iterable[str]) -> subprocess.CompletedProcess[str]:
    text = "".join(f"{line}\n" for line in lines)
    # In a session of its own, a Ctrl-C at the terminal cannot cut the clean-up short.
    return subprocess.run(
        list(command), input=text, capture_output=True, text=True, start_new_session=True
    )
