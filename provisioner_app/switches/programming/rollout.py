"""Sends differences to the switches, in an order that never overloads a link."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import starmap

import eventlet

from provisioner_app.clock import Clock
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.fleet.fence import Fence
from provisioner_app.switches.fleet.shortage import Shortage, count
from provisioner_app.switches.fleet.switch import (
    Failures,
    Switch,
    by_database,
    giving_way,
    in_parallel,
)
from provisioner_app.switches.openflow import messages
from provisioner_app.switches.openflow.flow_messages import delete_flow, write_flow
from provisioner_app.switches.openflow.group_messages import delete_group, write_group
from provisioner_app.switches.openflow.messages import Message
from provisioner_app.switches.openflow.session import RefusedError
from provisioner_app.switches.ovsdb.session import Operation, OvsdbSession
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import Flow, FlowKey, Group, QueueKey

Compose = Callable[[Switch, Difference], list[Message]]


class Rollout:
    """Each step goes to all switches at once, and is confirmed before the next begins.

    A switch that fails is noted in `failures`. Without `confirm`, changes to queues are committed
    but not waited for.
    """

    def __init__(
        self,
        differences: Mapping[Switch, Difference],
        fence: Fence,
        clock: Clock,
        confirm: bool = True,
    ) -> None:
        self.failures: Failures = {}
        self._differences, self._fence, self._confirm = differences, fence, confirm
        self._clock = clock

    def make(self, stop_at_failure: bool) -> None:
        """Shut ended connections, throttle and add queues, install new paths, then let packets in.

        With `stop_at_failure`, no step follows a failed one, and each new queue is checked to
        exist.
        """
        for _ in self._make_steps(check_queues=stop_at_failure):
            if self.failures and stop_at_failure:
                return

    def clean_up(self, confirm: bool = True) -> None:
        """Remove the old flows and then their queues, and raise rates into the freed capacity."""
        self._send(self._compose(self._removal_messages))
        self._send(self._compose(_lift_meters))
        self._edit_queues(tighten=False, confirm=confirm and self._confirm)

    def _make_steps(self, check_queues: bool) -> Iterator[None]:
        self._send(self._compose(_shut_messages))
        yield
        # Queues take longest, so the flows that no packet can reach yet are installed meanwhile.
        queues = eventlet.spawn(self._edit_queues, tighten=True, confirm=self._confirm)
        eventlet.sleep(0)
        running = [queues]
        try:
            running.append(eventlet.spawn(self._send, self._compose(self._inner_messages)))
            eventlet.sleep(0)
            redirected = self._compose(self._redirecting_messages)
            entries = self._compose(partial(self._entry_messages, check_queues=check_queues))
        finally:
            for each in running:  # Wait even on failure, or an edit could land after its own undo.
                each.wait()
        yield
        self._send(redirected)
        yield
        self._send(entries)

    def _inner_messages(self, switch: Switch, steps: Difference) -> list[Message]:
        groups = _group_writes(steps.groups.add, new=True)
        return _tighten_meters(switch, steps) + groups + self._flow_writes(steps.inner)

    def _redirecting_messages(self, _: Switch, steps: Difference) -> list[Message]:
        return _group_writes(steps.groups.change, new=False) + self._flow_writes(steps.redirected)

    def _entry_messages(
        self, switch: Switch, steps: Difference, check_queues: bool
    ) -> list[Message]:
        # Open vSwitch confirms a Queue row even where it could not make the queue.
        new = [key for key in steps.queues.add if check_queues and not switch.is_dummy(key.port)]
        return [*starmap(messages.ask_for_queues, new), *self._flow_writes(steps.entry)]

    def _removal_messages(self, switch: Switch, steps: Difference) -> list[Message]:
        gone = _deletions(switch, steps.stale, steps.meters.remove)
        return [*self._flow_writes(steps.narrowed), *gone, *map(delete_group, steps.groups.remove)]

    def _flow_writes(self, flows: Mapping[FlowKey, Flow]) -> list[Message]:
        now = self._clock()
        return [write_flow(key, flow, now) for key, flow in giving_way(flows.items())]

    def _compose(self, compose: Compose) -> dict[Switch, list[Message]]:
        return {switch: compose(switch, steps) for switch, steps in self._differences.items()}

    def _send(self, batches: Mapping[Switch, list[Message]]) -> None:
        def send(switch: Switch) -> None:
            self._fence.check()
            try:
                switch.channel().exchange(batches[switch])
            except RefusedError as error:
                if error.full_table:  # Count now, while the table is exactly full.
                    limit = count(switch.channel(), error.full_table)
                    switch.shortages[error.full_table] = Shortage(error.full_table, limit)
                raise

        self._add_failures(in_parallel(filter(batches.get, batches), send))

    def _edit_queues(self, tighten: bool, confirm: bool) -> None:
        groups = by_database(self._differences)

        def edit(database: OvsdbSession) -> None:
            edits = {switch: self._edits(switch, tighten) for switch in groups[database]}
            groups[database] = [*filter(edits.get, edits)]
            if not groups[database]:
                return
            self._fence.claim_database(database)  # A new OVSDB connection needs a new claim.
            steps = [(switch, *each) for switch in edits for each in edits[switch]]
            # Do not wait for a disconnected switch. It may be hung, and is repaired when it
            # reconnects.
            waits = confirm and any(switch.session for switch in groups[database])
            results = database.write([operation for _, _, operation in steps], waits)
            for (switch, key, operation), result in zip(steps, results, strict=True):
                try:
                    switch.queues.remember(key, operation, result)
                except SwitchError as error:
                    self._add_failures({switch: error})

        def new_queues(database: OvsdbSession) -> int:
            return sum(len(self._differences[each].queues.add) for each in groups[database])

        slowest_first = sorted(groups, key=new_queues, reverse=True)
        for database, error in in_parallel(slowest_first, edit).items():
            self._add_failures(dict.fromkeys(groups[database], error))

    def _edits(self, switch: Switch, tighten: bool) -> list[tuple[QueueKey | None, Operation]]:
        steps = self._differences[switch].queues
        try:
            if tighten:
                return switch.queues.edits(steps.vacate, steps.lower, steps.add)
            return switch.queues.edits(steps.remove, steps.lift, {})
        except SwitchError as error:
            self._add_failures({switch: error})
            return []

    def _add_failures(self, failures: Failures) -> None:
        self.failures = failures | self.failures  # A switch's first failure is the one to report.


def _deletions(switch: Switch, flows: Mapping[FlowKey, Flow], meters: list[int]) -> list[Message]:
    gone = [messages.delete_meter(switch.datapath, key) for key in meters]
    return [*starmap(delete_flow, flows.items()), *gone]


def _group_writes(groups: Mapping[int, Group], new: bool) -> list[Message]:
    return [write_group(key, group.buckets, new) for key, group in giving_way(groups.items())]


def _shut_messages(switch: Switch, steps: Difference) -> list[Message]:
    return _deletions(switch, steps.shut, steps.meters.vacate)


def _tighten_meters(switch: Switch, steps: Difference) -> list[Message]:
    return [
        messages.write_meter(key, limit, new=key in steps.meters.add)
        for key, limit in (steps.meters.lower | steps.meters.add).items()
    ]


def _lift_meters(switch: Switch, steps: Difference) -> list[Message]:
    return [messages.write_meter(key, limit, new=False) for key, limit in steps.meters.lift.items()]
