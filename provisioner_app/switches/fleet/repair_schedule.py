"""Which switches to compare with the books next, so that a large network keeps being served."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # It would bring Ryu, which loads only under ryu-manager.
    from provisioner_app.switches.fleet.switch import Switch

ROUTINE_SWITCHES, URGENT_SWITCHES = 2, 32
# A pass holds requests up, and keeps its switches' rules in memory. A connection counts once for
# each switch that it crosses.
CONNECTIONS_PER_PASS = 600
_ROUTINE_SHARE = 0.2  # Of one core, for each kind of routine work.


def rest_after(cpu_s: float) -> float:
    """How long routine work must pause once it has taken this much CPU time."""
    return cpu_s * (1 / _ROUTINE_SHARE - 1)


def next_pass(
    switches: Iterable[Switch], connections_at: Callable[[Switch], int], now: float, rested: bool
) -> list[Switch]:
    """Those that are known to be off come before routine checks, which wait until `rested`.

    The longest overdue go first, or switches that keep falling due would starve the rest.
    """
    due = [each for each in switches if each.connected and each.check_at <= now]
    due.sort(key=lambda switch: switch.check_at)
    urgent = [each for each in due if is_urgent(each)]
    candidates = urgent[:URGENT_SWITCHES] or (due[:ROUTINE_SWITCHES] if rested else [])
    chosen: list[Switch] = []
    connections = 0
    for switch in candidates:
        connections += connections_at(switch)
        if chosen and connections > CONNECTIONS_PER_PASS:
            break
        chosen.append(switch)
    return chosen


def is_urgent(switch: Switch) -> bool:
    return not (switch.in_step and switch.check_at)
