"""The groups by which a protected connection's packets leave a broken path, with no controller.

Each switch on the working path sends through a fast-failover group, which takes the first of its
buckets whose port is live. At the first switch, the second bucket leads onto the backup. At a later
one it turns the packet back, under the link's return id. The first switch puts what comes back onto
the backup.

Packets that turn back use the connection's own queue for the other direction, which the failure has
emptied. More queues would lengthen the gap, since Open vSwitch sets every queue again when a port
goes down, and fails over only after that.
"""

from collections.abc import Iterator

from provisioner_app.switches.rules.entries import TO_SENDER, Bucket, Group
from provisioner_app.switches.rules.meter_ids import FIRST_METER, MeterIds
from provisioner_app.switches.rules.sides import Side, send

_BASE = 0x5052 << 16
TEST_GROUP = _BASE  # No connection has this id.


def group_id(meter_ids: MeterIds, leaves: Side) -> int:
    """Groups have no cookie either, so they follow the meters' ids, which a reload keeps.

    The next id is the group for ARP and its like, which differs only in its queues.
    """
    assert leaves.link is not None
    return _BASE + 2 * meter_ids.of(leaves.link, leaves.label)


def is_our_group(meter_ids: MeterIds, key: int) -> bool:
    return FIRST_METER <= (key - _BASE) // 2 <= meter_ids.highest


def detour(side: Side, backup: list[Side]) -> Side:
    """The side that takes what came in by `side` and cannot go on: the way back, or the backup."""
    return backup[0] if side.customer else side._replace(frames=side.return_label, group=0)


def groups(
    connection_id: int, leaves: Side, instead: Side, turns_back: bool, with_control: bool
) -> Iterator[tuple[int, Group]]:
    """The groups, by id, for frames that have a tag already. `leaves.group` must be set."""
    # A switch sends nothing out of the port that it came in by, unless it is told so in this way.
    other = instead._replace(port=TO_SENDER) if turns_back else instead
    for control in (False, True) if with_control else (False,):
        first = Bucket(leaves.port, send(True, leaves._replace(group=0), control))
        second = Bucket(instead.port, send(True, other, control))
        yield leaves.group + control, Group(connection_id, (first, second))
