"""Dry runs. Each is decided on a copy of the ledger, so that it does not delay the writer."""

from collections.abc import Callable
from typing import TypeVar

from provisioner_app.control.model.callers import Caller
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.background import BackgroundTasks
from provisioner_app.control.writer.turns import Turns
from provisioner_app.control.writer.writer import Writer

T = TypeVar("T")


class Previews:
    """Dry runs have a queue of their own, and are decided one at a time."""

    def __init__(
        self, state: State, writer: Writer, background: BackgroundTasks, max_waiting: int
    ) -> None:
        self.turns = Turns(max_waiting, self._preview)
        self._state, self._writer, self._background = state, writer, background

    def run(self, decide: Callable[[Change], T], caller: Caller) -> T:
        self._writer.require_lead()
        return self.turns.wait_for(decide, caller)

    def _preview(self) -> None:
        job, state = self.turns.pop(), self._state
        topology = state.topology
        try:
            self._background.catch_up()
            network, draft = state.network.copy(), self._writer.draft.network
            # Requests are decided on the draft, so only its ledger keeps these two up to date.
            network.demand = draft.demand.copy()
            network.capacity.freed = draft.capacity.freed.copy()
            network.calendar.starts_left = 0  # The writer is starting any that are due.
            change = Change(state, network, state.clock(), state.refusals.of)
            try:
                outcome = job.decide(change)
            finally:
                self.turns.charge(job, change.cpu_s)
        except Exception as error:
            outcome = error
        if state.topology is topology:
            job.answer(outcome)
        else:  # A reload has renumbered the links under it.
            self.turns.put_back([job])
