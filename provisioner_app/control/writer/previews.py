"""Dry runs, decided beside the writer on a copy of the ledger, so that they hold no change up."""

from collections.abc import Callable
from typing import TypeVar

from provisioner_app.control.model.callers import Caller
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.background import Background
from provisioner_app.control.writer.turns import Turns
from provisioner_app.control.writer.writer import Writer

T = TypeVar("T")


class Previews:
    """One at a time, with callers taking turns as they do at the writer."""

    def __init__(
        self, state: State, writer: Writer, background: Background, max_waiting: int
    ) -> None:
        self.turns = Turns(max_waiting, self._preview)
        self._state, self._writer, self._background = state, writer, background

    def run(self, decide: Callable[[Change], T], caller: Caller) -> T:
        self._writer.require_lead()
        return self.turns.wait_for(decide, caller)

    def _preview(self) -> None:
        job, state = self.turns.pop(), self._state
        try:
            self._background.catch_up()
            network, draft = state.network.copy(), self._writer.draft.network
            # Only the draft sees requests and hands out room, so only it has these two.
            network.demand, network.capacity.freed = (
                draft.demand.copy(),
                draft.capacity.freed.copy(),
            )
            job.answer(job.decide(Change(state, network, state.clock(), state.refusals.of)))
        except Exception as error:
            job.answer(error)
