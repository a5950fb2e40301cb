"""Carries differences out on the switches, in an order that never overloads a link."""

from collections.abc import Callable, Iterator, Mapping

from provisioner_app.clock import Clock
from provisioner_app.switches import messages
from provisioner_app.switches.difference import Difference
from provisioner_app.switches.fence import Fence
from provisioner_app.switches.messages import Datapath, Message
from provisioner_app.switches.ovsdb import Operation, OvsdbSession
from provisioner_app.switches.rules import Flow, FlowKey, QueueKey
from provisioner_app.switches.switch import Failures, Switch, by_database, in_parallel
from provisioner_app.switches.switch_error import SwitchError

Compose = Callable[[Datapath, Difference], list[Message]]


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
        """Shut what has ended; throttle and add queues; lay the new paths; let packets onto them.

        To `stop_at_failure` is all or nothing, and then each new queue is also asked for.
        """
        steps: list[Callable[[], None]] = [
            lambda: self._send(_shut),
            lambda: self._edit_queues(tighten=True),
            lambda: self._send(_tighten_meters, check_queues=stop_at_failure),
            lambda: self._send(lambda datapath, each: _write(datapath, each.inner, self._clock())),
            lambda: self._send(lambda datapath, each: _write(datapath, each.turned, self._clock())),
            lambda: self._send(lambda datapath, each: _write(datapath, each.entry, self._clock())),
        ]
        for step in steps:
            step()
            if self.failures and stop_at_failure:
                return

    def clear_up(self) -> None:
        """Remove the old flows; then their queues, and raise rates into the room."""
        self._send(_delete_flows)
        self._send(_loosen_meters)
        self._edit_queues(tighten=False)

    def _send(self, compose: Compose, check_queues: bool = False) -> None:
        def send(switch: Switch) -> None:
            datapath = switch.session.datapath if switch.session else None
            batch = compose(datapath, self._differences[switch])
            # Open vSwitch confirms a Queue row even where it could not make the queue.
            for key in self._differences[switch].queues.add if check_queues else ():
                if not switch.is_dummy(key.port):
                    batch.append(messages.parser.OFPQueueStatsRequest(datapath, 0, *key))
            if batch:
                self._fence.check()
                switch.channel().exchange(batch)

        self._note(in_parallel(self._differences, send))

    def _edit_queues(self, tighten: bool) -> None:
        groups = by_database(self._differences)

        def edit(database: OvsdbSession) -> None:
            steps = [
                (switch, key, operation)
                for switch in groups[database]
                for key, operation in self._queue_operations(switch, tighten)
            ]
            groups[database] = list({switch for switch, _, _ in steps})
            if steps:
                self._fence.claim_database(database)  # Anew, if the connection is.
                # A switch that is away may be hung, and is compared again when it returns.
                confirm = self._confirm and any(switch.session for switch in groups[database])
                results = database.write([operation for _, _, operation in steps], confirm)
                for (switch, key, operation), result in zip(steps, results, strict=True):
                    self._remember(switch, key, operation, result)

        for database, error in in_parallel(list(groups), edit).items():
            self._note(dict.fromkeys(groups[database], error))

    def _queue_operations(
        self, switch: Switch, tighten: bool
    ) -> Iterator[tuple[QueueKey, Operation]]:
        steps, table = self._differences[switch].queues, switch.queues
        for key in steps.vacate if tighten else steps.remove:
            if key in table.rows:
                yield from ((key, operation) for operation in table.delete(key))
        for key, limit in (steps.lower if tighten else steps.lift).items():
            if key in table.rows:
                yield key, table.update(key, limit)
            else:
                self._note({switch: SwitchError(f"queue {key.queue} on port {key.port} is gone")})
        for key, limit in steps.add.items() if tighten else ():
            if key.port in table.qos:
                yield from ((key, operation) for operation in table.insert(key, limit))
            else:
                self._note({switch: SwitchError(f"port {key.port} has no QoS row")})

    def _remember(
        self, switch: Switch, key: QueueKey, operation: Operation, result: Operation
    ) -> None:
        if operation["op"] == "insert":
            switch.queues.rows[key] = result["uuid"][1]
        elif operation["op"] == "delete":
            switch.queues.rows.pop(key, None)
        elif not result["count"]:
            self._note({switch: SwitchError(f"a {operation['table']} row of ours was deleted")})

    def _note(self, failures: Failures) -> None:
        self.failures = failures | self.failures  # The first cause is the one to tell.


def _write(datapath: Datapath, flows: Mapping[FlowKey, Flow], now: float) -> list[Message]:
    return [messages.write_flow(datapath, key, flow, now) for key, flow in flows.items()]


def _delete_flows(datapath: Datapath, difference: Difference) -> list[Message]:
    return [messages.delete_flow(datapath, key, flow) for key, flow in difference.stale.items()]


def _shut(datapath: Datapath, difference: Difference) -> list[Message]:
    flows = [messages.delete_flow(datapath, key, flow) for key, flow in difference.shut.items()]
    return flows + [messages.delete_meter(datapath, key) for key in difference.meters.vacate]


def _tighten_meters(datapath: Datapath, difference: Difference) -> list[Message]:
    meters = difference.meters
    return [
        messages.write_meter(datapath, key, limit, new=key in meters.add)
        for key, limit in (meters.lower | meters.add).items()
    ]


def _loosen_meters(datapath: Datapath, difference: Difference) -> list[Message]:
    meters = difference.meters
    return [messages.delete_meter(datapath, key) for key in meters.remove] + [
        messages.write_meter(datapath, key, limit, new=False) for key, limit in meters.lift.items()
    ]
