"""Starting many bookings at one moment: which to prepare ahead, and how many a batch may start.

Open vSwitch sets all of a port's queues again at every change, and a new queue takes far longer
than a flow. So a few large batches are quicker than many small ones, and quicker still if the
queues are there already. A *prepared* booking has its VLAN ids and queues, but no flows.
"""

from collections import Counter

from provisioner_app.control.state.connection_table import ConnectionTable
from provisioner_app.core.ledger.network import Network

FEW_STARTS = 16

_STARTS_AT_ONCE = 1024
_LARGE_BATCH_S = 2.0  # About the time that so many take.
_PREPARE_S = 10.0


def starts_allowed(network: Network, now: float) -> int:
    """For a batch after the first. It is small if another tenant's start would have to wait."""

    def tenants_by(time_s: float) -> set[str | None]:
        return {network.connections[key].contract.tenant for key in _due_by(network, time_s)}

    is_alone = tenants_by(now + _LARGE_BATCH_S) == tenants_by(now)
    return _STARTS_AT_ONCE if is_alone else FEW_STARTS


def to_prepare(table: ConnectionTable, now: float) -> list[int]:
    """The bookings to prepare now. There are none unless many start soon, and none very soon."""
    network = table.network
    soon = [key for key in _due_by(network, now + _PREPARE_S) if not table.records[key].vlans]
    if len(soon) <= FEW_STARTS or any(
        not network.connections[key].at_risk for key in _due_by(network, now + _LARGE_BATCH_S)
    ):
        return []
    chosen, taken = [], Counter[int]()
    for booking in map(network.connections.__getitem__, soon):
        links = booking.route.links + network.extra_vlan_links(booking)
        # The ledger does not count these ids yet, so half of a link's are left for requests.
        has_ids = all(
            2 * (len(table.vlans.in_use[x]) + taken[x]) < table.vlans.count for x in links
        )
        if has_ids and network.links.excluded.isdisjoint(links):
            chosen.append(booking.id)
            taken.update(links)
    return chosen[:_STARTS_AT_ONCE]


def _due_by(network: Network, time_s: float) -> list[int]:
    return [key for key in network.agenda.steps_by(time_s) if key in network.calendar.scheduled]
