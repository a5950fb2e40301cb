"""The writer's working copy of the state: how things will stand if the current batch succeeds."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from provisioner_app.control.model.history import Changed
from provisioner_app.control.model.refusals import Refusal
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.connection_table import ConnectionTable, Records
from provisioner_app.control.state.state import State
from provisioner_app.store.json_table import Document


class Draft(ConnectionTable):
    """Each change is decided on what the earlier ones left, just as if they were stored already.

    While the draft is `unsettled`, connections may need rerouting or may have free capacity to
    take, so the next batch must open with `operations.settle`.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state.topology, state.vlans.range)
        self.network.routes, self._state = state.network.routes, state
        self.changes: list[Change] = []
        self.unsettled = False
        self.begin(0.0)

    def begin(self, now: float, may_place: bool = True) -> None:
        """Start a batch. The previous batch must have been applied to the state, or rolled back."""
        self.changes, self.now, self._may_place = [], now, may_place
        self._at_batch_start = self.network.capacity.freed.copy(), self.network.demand.count

    @contextmanager
    def change(self) -> Iterator[Change]:
        """The edits made in the block join the batch. If the block raises, they are undone."""
        change = Change(self, self.network, self.now, self.refusals_of, self._may_place)
        freed, drained, unsettled = self.network.capacity.freed.copy(), self.drained, self.unsettled
        plan = self.plan
        try:
            yield change
            records = change.records
        except Exception:
            self._update_ledger({key: self.records.get(key) for key in change.touched})
            self.set_links(self.link_states, drained)
            self.set_plan(plan, self.now)
            self.network.capacity.freed, self.unsettled = freed, unsettled
            raise
        finally:
            self.network.touched = None
        self._update_records(records)
        self.vlans.move_past(change.picked_vlans)
        self.next_id = max(self.next_id, max(records, default=0) + 1)
        self.next_sequence = change.next_sequence
        self.changes.append(change)

    def discard(self) -> None:
        """Its changes refer back to it, so its tables would wait for a full garbage collection."""
        self.changes = []

    def restate(self, records: Records) -> None:
        """Take over what a commit has added to these records. No rate changes."""
        freed = self.network.capacity.freed.copy()
        self.update(records)
        self.network.capacity.freed = freed

    def roll_back(self, everything: bool = False) -> None:
        """Match the state again: in what this batch changed or, after a load, in `everything`."""
        state, network = self._state, self.network
        ids = {key for change in self.changes for key in change.records}
        ids |= {*self.records, *state.records} if everything else set()
        self.set_links(state.link_states, state.drained)
        self.set_plan(state.plan, state.clock())
        self.update({key: state.records.get(key) for key in ids})
        self.next_id, self.next_sequence, self.changes = state.next_id, state.next_sequence, []
        network.recovery.retry_all()
        self.unsettled = True
        if not everything:
            network.capacity.freed, requests = self._at_batch_start
            network.demand.forget_since(requests)  # Or a policy would see a retried request twice.

    def answer_to(self, key: str) -> Document | None:
        """The answer to an earlier request with this idempotency key, stored or in this batch."""
        if text := self._state.answers.entries.get(key):
            answer: Document = json.loads(text)
            return answer
        return next((each.answers[key] for each in self.changes if key in each.answers), None)

    def new_refusals(self) -> Changed:
        return {key: each for change in self.changes for key, each in change.refusals.items()}

    def refusals_of(self, tenant: str | None) -> Mapping[str, Refusal]:
        known, pending = self._state.refusals.of(tenant), self.new_refusals()
        if not pending:
            return known
        own = {
            k: Refusal(**each) for k, each in pending.items() if each and each["tenant"] == tenant
        }
        return {key: each for key, each in known.items() if key not in pending} | own
