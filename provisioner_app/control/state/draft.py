"""The books as the batch in hand would leave them."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from provisioner_app.control.model.refusals import Refusal
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.connection_table import ConnectionTable
from provisioner_app.control.state.state import State
from provisioner_app.store.json_table import Document


class Draft(ConnectionTable):
    """Each change is decided on what those before it left, just as if they had been recorded.

    It is `unsettled` while its connections have yet to follow a change in the links' states, or
    may have room that was not handed out.
    """

    def __init__(self, state: State, vlans: tuple[int, int]) -> None:
        super().__init__(state.topology, vlans)
        self.network.routes, self._state = state.network.routes, state
        self.changes: list[Change] = []
        self.unsettled = False
        self.begin(0.0)

    def begin(self, now: float, may_place: bool = True) -> None:
        """Start a batch. The last one must be in the books by now, or taken back."""
        self.changes, self._now, self._may_place = [], now, may_place
        self._began = self.network.capacity.freed.copy(), self.network.demand.count

    @contextmanager
    def change(self) -> Iterator[Change]:
        """Edit the network in the block, and all of it joins the batch or none."""
        change = Change(self, self.network, self._now, self.refusals_of, self._may_place)
        loosened, drained, unsettled = (
            self.network.capacity.freed.copy(),
            self.drained,
            self.unsettled,
        )
        try:
            yield change
            records = change.records
        except Exception:
            self._book({key: self.records.get(key) for key in change.touched})
            self.set_links(self.link_states, drained)
            self.network.capacity.freed, self.unsettled = loosened, unsettled
            raise
        finally:
            self.network.touched = None
        self._index(records)
        self.vlans.move_past(change.picked_vlans)
        self.next_id = max(self.next_id, max(records, default=0) + 1)
        self.next_sequence = change.next_sequence
        self.changes.append(change)

    def take_back(self, everything: bool = False) -> None:
        """Return to the books: where the batch has left them, or `everything` after a load."""
        state, network = self._state, self.network
        ids = {key for change in self.changes for key in change.records}
        ids |= {*self.records, *state.records} if everything else set()
        self.set_links(state.link_states, state.drained)
        self.update({key: state.records.get(key) for key in ids})
        self.next_id, self.next_sequence, self.changes = state.next_id, state.next_sequence, []
        network.recovery.retry_all()
        self.unsettled = True
        if not everything:
            network.capacity.freed, requests = self._began
            network.demand.forget_since(requests)  # Or a policy would see a retried request twice.

    def answer_to(self, key: str) -> Document | None:
        """What the request with this idempotency key was told, or will be."""
        if text := self._state.answers.entries.get(key):
            answer: Document = json.loads(text)
            return answer
        return next((each.answers[key] for each in self.changes if key in each.answers), None)

    def refusals_of(self, tenant: str | None) -> Mapping[str, Refusal]:
        known = self._state.refusals.of(tenant)
        pending = {key: each for change in self.changes for key, each in change.refusals.items()}
        if not pending:
            return known
        own = {
            k: Refusal(**each) for k, each in pending.items() if each and each["tenant"] == tenant
        }
        return {key: each for key, each in known.items() if key not in pending} | own
