"""A server that the lab runs."""

import contextlib
import os
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from mininet_topos.machine import DIES_WITH_US, LabError, wait_until
from provisioner_app.core.errors import InputError

_START_TIMEOUT_S = 180
_BAD_INPUT = 2


class Daemon:
    """A child process that logs to `folder/name.log` and never outlives the lab."""

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        folder: Path,
        environment: Mapping[str, str] | None = None,
        nice: int = 0,
    ) -> None:
        self.name = name
        self.log = folder / f"{name}.log"
        self._command = command
        self._environment = environment
        self._nice = nice
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        """The process id, while it runs."""
        return self._process.pid if self._process and self._process.poll() is None else None

    def start(self) -> None:
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [*DIES_WITH_US, *self._command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                start_new_session=True,  # Ctrl-C goes to the lab, which stops things in order.
            )
        if self._nice:
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, self._nice)
                # Where Linux shares the CPU out by session, only the session's priority counts.
                Path(f"/proc/{self._process.pid}/autogroup").write_text(str(self._nice))

    def wait_for(self, ready: Callable[[], object]) -> None:
        """Wait until `ready`. If the server exits or hangs, raise with its last log line."""
        if not wait_until(lambda: self.pid is None or ready(), _START_TIMEOUT_S):
            raise LabError(
                f"{self.name} is not ready after {_START_TIMEOUT_S} s: {self.last_log_line}"
            )
        if self._process and self.pid is None:
            error = InputError if self._process.returncode == _BAD_INPUT else LabError
            raise error(f"{self.name} stopped: {self.last_log_line}")

    @property
    def last_log_line(self) -> str:
        return self.log.read_text(errors="replace").strip().rpartition("\n")[2]

    def stop(self) -> None:
        if self._process is None:
            return
        self._process.terminate()
        try:
            self._process.wait(5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
