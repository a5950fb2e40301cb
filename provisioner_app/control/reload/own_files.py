"""When this controller's own files are applied, and the problem shown while they are not."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import eventlet
from eventlet import tpool

from provisioner_app.control.model.callers import ANYONE, Caller
from provisioner_app.control.model.exceptions import NotLeaderError, UnavailableError
from provisioner_app.control.model.problems import Problem
from provisioner_app.control.reload.files import Files, needing_a_restart, read_files, stamps
from provisioner_app.control.reload.reloader import Options, Reloader
from provisioner_app.control.reload.report import ReloadRefusedError, ReloadReport
from provisioner_app.control.state.state import State
from provisioner_app.core.errors import InputError
from provisioner_app.settings import Settings
from provisioner_app.store.base import StoreError

log = logging.getLogger(__name__)

_POLL_S = 0.5
_DIFFER = (
    "this controller's topology or classes differ from the network in the store, which it runs on. "
    "Copy the right files here or, to apply these, run `provisioner reload` while it leads"
)


class OwnFiles:
    """`state` must still have the network that the files gave when the process started."""

    def __init__(self, settings: Settings, state: State, reloader: Reloader) -> None:
        self.read_settings: Callable[[], Settings] = lambda: settings  # The app reads them anew.
        self._running = self._latest = settings
        self._state, self._reloader = state, reloader
        self._at_start: Files | None = Files(state.topology, state.applied.classes, [])
        self._digest = self._at_start.digest
        self._stamps = stamps(settings)
        self._refusal: str | None = None  # Why the last reload was not applied.

    def reload(self, caller: Caller, dry_run: bool = False, force: bool = False) -> ReloadReport:
        """Read the settings and the files again, and apply the files."""
        try:
            settings = self.read_settings()
            read = partial(self._read, settings)
            report = self._reloader.apply(read, caller, Options(dry_run, force))
        except (InputError, ReloadRefusedError) as error:
            if not dry_run:
                self._refusal = str(error)
                self._look_again()
            raise
        restart = needing_a_restart(self._running, settings)
        if not dry_run:
            self._latest, self._refusal = settings, None
            self._digest, self._stamps = self._state.applied.digests[-1], stamps(settings)
            _log(report, restart)
        return report.model_copy(update={"needs_restart": restart})

    def reload_on_signal(self) -> None:
        try:
            self.reload(ANYONE)
        except NotLeaderError:
            log.info("a standby does not reload; it takes the network from the leader")
        except (InputError, ReloadRefusedError, UnavailableError, StoreError) as error:
            log.error("nothing was reloaded: %s", error)

    def saw_another_leader(self) -> None:
        """From now on, to lead is to take over, and applies no files."""
        self._at_start = None

    def apply_at_start(self, is_replicated: bool) -> None:
        """Apply the files if they were edited while no controller ran. Call this as the leader.

        Files that an earlier network came from are not an edit if the store is shared: they belong
        to a controller that has missed a reload.
        """
        files, self._at_start = self._at_start, None
        applied = self._state.applied
        if files is None or not self._running.reload_at_start:
            return
        if self._digest == applied.digests[-1] and files.topology.name == applied.topology.name:
            return
        if is_replicated and self._digest in applied.digests:
            return
        try:
            _log(self._reloader.apply(lambda: files, ANYONE, Options(at_start=True)), [])
        except ReloadRefusedError as error:
            if is_replicated:  # Leading on the stored network is better than having no leader.
                self._refusal = str(error)
                return
            raise StoreError(
                f"the stored connections do not fit the topology: {error}. The store is unchanged. "
                "Undo the edit, or start with RELOAD_AT_START=false and use `provisioner reload`"
            ) from None

    def problems(self) -> list[Problem]:
        if self._state.applied.digests[-1:] in ((), (self._digest,)):
            return []
        detail = _DIFFER
        if self._refusal:
            detail = f"the last reload was refused, so the network is as before: {self._refusal}"
        return [Problem(kind="files_differ", subject="topology", detail=detail, severity="warning")]

    def run(self) -> NoReturn:
        """Log the problem, and end it as soon as the files are those of the applied network."""
        logged: list[Problem] = []
        while True:
            eventlet.sleep(_POLL_S)
            if self.problems() and stamps(self._latest) != self._stamps:
                self._look_again()
            problems = self.problems()
            if problems and problems != logged:
                log.warning("%s", problems[0].detail)
            logged = problems

    def _look_again(self) -> None:
        self._stamps = stamps(self._latest)
        try:
            self._digest = self._read(self._latest).digest
        except InputError:
            self._digest = ""
        if not self.problems():
            self._refusal = None

    def _read(self, settings: Settings) -> Files:
        files: Files = tpool.execute(read_files, settings)
        return files


def _log(report: ReloadReport, needs_restart: list[str]) -> None:
    log.info("reloaded: %s", report.summary())
    for warning in report.warnings:
        log.warning("topology: %s", warning)
    if needs_restart:
        log.warning("these settings change only at a restart: %s", ", ".join(needs_restart))
