"""What a failure would do now, found by letting it happen to a copy of the ledger."""

from collections.abc import Callable
from math import fsum
from typing import NamedTuple

from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.decide.spare_room import look_everywhere
from provisioner_app.core.graph.failures import Failure
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.operations import settle

Changes = list[tuple[Connection, Connection]]  # Connections before and after, in order of id.


class Damage(NamedTuple):
    """A connection may be in several lists, as when it is moved to a path with less room."""

    loss_per_s: float
    moved: Changes
    throttled: Changes
    dropped: Changes
    at_risk: Changes
    unprotected: Changes


class _Watched(set[int]):
    """A ledger's `touched`, which reports each step of the work."""

    def __init__(self, on_step: Callable[[], None]) -> None:
        self._on_step = on_step

    def add(self, connection_id: int) -> None:
        super().add(connection_id)
        self._on_step()


def damage_of(
    network: Network, policy: Policy, failure: Failure, on_step: Callable[[], None] = lambda: None
) -> Damage:
    """`on_step` is called whenever a connection changes. It may pause, or raise to give up."""
    changes = _changes(network, policy, failure, on_step)

    def those(test: Callable[[Connection, Connection], object]) -> Changes:
        return [each for each in changes if test(*each)]

    return Damage(
        loss_per_s=fsum(old.revenue_per_s - new.revenue_per_s for old, new in changes),
        moved=those(lambda old, new: new.route.links and new.route != old.route),
        throttled=those(lambda old, new: 0 < new.rate_bps < old.rate_bps),
        dropped=those(lambda old, new: new.waiting and not old.waiting),
        at_risk=those(lambda old, new: new.at_risk and not (old.at_risk or new.waiting)),
        unprotected=those(
            lambda old, new: old.protection == "ready" != new.protection and not new.waiting
        ),
    )


def has_failed_over(old: Connection, new: Connection) -> bool:
    return not old.booking and new.path == old.backup_path


def _changes(
    network: Network, policy: Policy, failure: Failure, on_step: Callable[[], None]
) -> Changes:
    users = network.capacity.on_link, network.calendar.on_link, network.backups.on_link
    if not any(users[0][x] or x in users[1] or x in users[2] for x in failure.links):
        return []
    trial, links = network.copy(), network.links
    touched = trial.touched = _Watched(on_step)
    trial.set_link_states(
        links.down | failure.links,
        links.drained,
        links.unreachable,
        links.misconfigured,
        links.mtu_too_small,
        links.no_failover,
        links.groups_full,
    )
    # Like the controller, reroute first, and see to bookings and new backups in a second step.
    can_wait = trial.calendar.scheduled or trial.backups.protected
    for in_full in (False, True) if can_wait else (True,):
        look_everywhere(trial)
        settle(trial, policy, (), in_full=in_full)
    return [(network.connections[key], trial.connections[key]) for key in sorted(touched)]
