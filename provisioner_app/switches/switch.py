"""One node's switch: its two channels, and whether it is known to match the books."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import eventlet

from provisioner_app.core.topology import Node
from provisioner_app.switches.openflow import OpenFlowSession
from provisioner_app.switches.ovsdb import OvsdbSession
from provisioner_app.switches.queues import QueueTable
from provisioner_app.switches.switch_error import SwitchError

T = TypeVar("T")


@dataclass(eq=False)
class Switch:
    node: Node
    ovsdb: OvsdbSession | None  # None where meters enforce the rates.
    queues: QueueTable
    session: OpenFlowSession | None = None
    claimed: OpenFlowSession | None = None  # The session on which this controller may write.
    in_step: bool = False
    trouble: str = ""
    failures: int = 0  # In a row.
    epoch: int = 0  # Counts losses of step, so that a repair can tell if one overtook it.
    check_at: float = 0.0  # When to compare it with the books next, by the monotonic clock.

    @property
    def connected(self) -> bool:
        return self.session is not None and (self.ovsdb is None or self.ovsdb.connected)

    def lose_step(self) -> None:
        self.in_step, self.check_at = False, 0.0
        self.epoch += 1

    def channel(self) -> OpenFlowSession:
        if self.session is None or self.session is not self.claimed:
            raise SwitchError("it is not connected over OpenFlow")
        return self.session


Failures = dict[Switch, SwitchError]


def in_parallel(
    items: Iterable[T], work: Callable[[T], object], at_most: int = sys.maxsize
) -> dict[T, SwitchError]:
    """Do the work for all items, or `at_most` so many, at once. Returns the failures."""
    failures: dict[T, SwitchError] = {}

    def attempt(item: T) -> None:
        try:
            work(item)
        except SwitchError as error:
            failures[item] = error

    pool = eventlet.GreenPool(at_most)
    for thread in [pool.spawn(attempt, item) for item in items]:
        thread.wait()
    return failures


def by_database(switches: Iterable[Switch]) -> dict[OvsdbSession, list[Switch]]:
    groups: dict[OvsdbSession, list[Switch]] = {}
    for switch in switches:
        if switch.ovsdb:
            groups.setdefault(switch.ovsdb, []).append(switch)
    return groups
