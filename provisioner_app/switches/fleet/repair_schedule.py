"""Chooses the switches to repair next, few enough that requests are still served promptly."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # Importing `Switch` loads Ryu, which works only under ryu-manager.
    from provisioner_app.switches.fleet.switch import Switch

ROUTINE_SWITCHES, URGENT_SWITCHES = 2, 32
# A pass holds requests up, and keeps its switches' rules in memory. A connection counts once for
# each switch that it crosses.
CONNECTIONS_PER_PASS = 600
_ROUTINE_SHARE = 0.2  # The share of one core that each kind of routine work may use.


def pause_after(cpu_s: float) -> float:
    """How long routine work must pause once it has taken this much CPU time."""
    return cpu_s * (1 / _ROUTINE_SHARE - 1)


def next_pass(
    switches: Iterable[Switch], connections_at: Callable[[Switch], int], now: float, rested: bool
) -> list[Switch]:
    """The switches for the next pass. Urgent ones come first; routine checks wait until `rested`.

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
    """Whether a switch is out of sync, or something has asked for it to be checked at once."""
    return not (switch.in_sync and switch.check_at)
