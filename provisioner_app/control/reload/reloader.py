"""Applies an edited network, wholly or not at all, while requests go on.

1. Read the files, and carry the connections over to new tables. The writer goes on in between.
2. With the writer's lock, bring the tables up to date, and decide who is throttled or moved.
3. Store the network and those connections in one transaction, and swap the tables in.
4. Repair the switches whose connections have changed. The background tasks repair the others.

Unlike a batch, a reload is stored before the switches have it. A crash between steps 3 and 4 then
leaves the new network, and the usual repairs finish the work.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain
from typing import NamedTuple

from eventlet import tpool
from eventlet.semaphore import Semaphore

from provisioner_app.control.model.affected import Affected
from provisioner_app.control.model.applied_network import AppliedNetwork
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.model.exceptions import UnavailableError
from provisioner_app.control.reload.files import Files
from provisioner_app.control.reload.report import (
    ReloadRefusedError,
    ReloadReport,
    kept_numbers,
    network_changes,
)
from provisioner_app.control.state.carried import Carried
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.draft import Draft
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.writer import Writer
from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.graph.carry_over import carried_over
from provisioner_app.core.graph.edit import TopologyEdit
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.formats.topology.draft import listing

_DIGESTS_KEPT = 32
_RECORDS_IN_A_TURN = 500

Check = Callable[[Topology, Mapping[str, ServiceClass]], None]
"""Raises `InputError` if something else, such as the token file, does not suit a network."""


class Options(NamedTuple):
    """`at_start` is for a controller whose switches may not have connected yet."""

    dry_run: bool = False
    force: bool = False
    at_start: bool = False


class Reloader:
    def __init__(self, state: State, writer: Writer, dataplane: Dataplane, policy: Policy) -> None:
        self.checks: list[Check] = [lambda topology, _: dataplane.check(topology)]
        self._state, self._writer, self._dataplane, self._policy = state, writer, dataplane, policy
        self._one_at_a_time = Semaphore()

    def apply(self, read: Callable[[], Files], caller: Caller, options: Options) -> ReloadReport:
        """Raises `InputError` for a bad file, and `ReloadRefusedError` for a broken guarantee."""
        with self._one_at_a_time, self._dataplane.without_routine_repairs():
            self._writer.require_lead()
            files = read()
            edit, network = self._edited(files, options)
            for check in self.checks:
                check(network.topology, network.classes)
            report = ReloadReport(
                applied=not options.dry_run,
                changes=network_changes(edit, self._state.applied.classes, network.classes),
                warnings=files.warnings + kept_numbers(files.topology, network.topology),
            )
            carried = Carried(edit, self._state.vlans.range, options.dry_run)
            self._fill(carried)
            with self._writer.lock:
                return self._switch_over(carried, network, report, caller, options)

    def _fill(self, carried: Carried) -> None:
        """Take turns with the writer. Side by side, they would fight over Python's global lock."""
        records = list(self._state.records.values())
        for first in range(0, len(records), _RECORDS_IN_A_TURN):
            turn = {each.id: each for each in records[first : first + _RECORDS_IN_A_TURN]}
            with self._writer.lock:
                tpool.execute(carried.take_in, turn)

    def _edited(self, files: Files, options: Options) -> tuple[TopologyEdit, AppliedNetwork]:
        state, known = self._state, self._dataplane.port_numbers()
        old, uses, digests = state.topology, state.uses(), state.applied.digests
        # With no cables to keep apart, this is a new network that only has an old store.
        is_fresh = options.at_start and not (state.records or state.drained or state.plan.windows)

        def work() -> tuple[TopologyEdit, AppliedNetwork]:
            new = files.topology if is_fresh else carried_over(old, files.topology, uses, known)
            latest = files.digest
            earlier = [each for each in digests if each != latest][1 - _DIGESTS_KEPT :]
            return TopologyEdit(old, new, known), AppliedNetwork(
                new, files.classes, (*earlier, latest)
            )

        edited: tuple[TopologyEdit, AppliedNetwork] = tpool.execute(work)
        return edited

    def _switch_over(
        self,
        carried: Carried,
        network: AppliedNetwork,
        report: ReloadReport,
        caller: Caller,
        options: Options,
    ) -> ReloadReport:
        state = self._state
        self._writer.require_lead()
        if state.topology is not carried.edit.old:
            raise UnavailableError("another leader changed the network meanwhile")
        tpool.execute(carried.catch_up, dict(state.records))
        draft = self._draft_on(carried)
        with draft.change() as change:
            change.caller_name = caller.name
            refit = partial(carried.refit, self._policy, may_move_back=not options.at_start)
            placements, change.dropped = change.in_worker(refit)
            change.add_placements(placements)
        report = report.model_copy(update=_effects(change, carried))
        is_refused = (report.dropped or report.unprotected) and not options.force
        if is_refused or options.dry_run:
            draft.discard()
        if is_refused:
            raise ReloadRefusedError(report.model_copy(update={"applied": False}))
        if options.dry_run:
            return report
        self._writer.switch_network(draft, carried, network)
        changed = chain(map(carried.former.get, change.records), change.records.values())
        paths = ((each.route, each.backup_path) for each in changed if each and each.vlans)
        nodes = {node for path in chain.from_iterable(paths) for node in path.nodes}
        if (late := self._dataplane.finish_edit(nodes)) and not options.at_start:
            warning = (
                f"These switches have not confirmed it, and will be repaired: {listing(late)}."
            )
            return report.model_copy(update={"warnings": [*report.warnings, warning]})
        return report

    def _draft_on(self, carried: Carried) -> Draft:
        state, edit, now = self._state, carried.edit, self._state.clock()
        links = self._dataplane.link_states_after(edit)
        for table in carried.tables:
            table.carry_on_from(state, edit, links, now)
        draft = Draft(state)
        draft.adopt(carried.for_draft)
        draft.network.demand = self._writer.draft.network.demand.copy()
        draft.begin(now)
        return draft


def _effects(change: Change, carried: Carried) -> dict[str, list[Affected]]:
    effects: dict[str, list[Affected]] = {
        x: [] for x in ("moved", "throttled", "raised", "dropped", "unprotected")
    }
    for key, record in sorted(change.records.items()):
        old = carried.former[key].connection()
        if key in change.dropped and old.contract.expected_end_s > change.now:
            effects["dropped"].append(Affected.left_without(old, change.dropped[key]))
        elif record:
            affected = Affected.of(old, record.connection(), carried.edit.new)
            if record.route != old.route:
                effects["moved"].append(affected)
            if old.protection == "ready" and affected.protection != "ready":
                effects["unprotected"].append(affected)
            if record.rate_bps != old.rate_bps:
                effects["throttled" if record.rate_bps < old.rate_bps else "raised"].append(
                    affected
                )
    return effects
