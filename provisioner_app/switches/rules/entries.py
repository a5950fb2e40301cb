"""What a switch holds for us: flows, groups, queues and meters, as plain values."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

# "PR" in ASCII. The low bits hold the connection's id, or 0 for shared rules.
COOKIE = 0x5052 << 48
COOKIE_MASK = 0xFFFF << 48
DEFAULT_QUEUE = 0  # For the switch's own LLDP and BFD.
TO_CONTROLLER = 0xFFFFFFFD
# On Open vSwitch, output to this port restarts at table 0. It is used instead of `resubmit`, which
# Ryu's REST apps cannot show.
TO_TABLE = 0xFFFFFFF9
TO_SENDER = 0xFFFFFFF8  # The port that the packet came in by.
TAGGED, UNTAGGED = 0x1000, 0
LLDP = 0x88CC

Match = dict[str, object]
Fields = frozenset[tuple[str, object]]  # A match that can be hashed.
# `openflow/flow_messages.py` encodes and decodes each kind. "other" is an action that is not ours.
ActionKind = Literal[
    "meter",
    "push_vlan",
    "pop_vlan",
    "set_vlan",
    "set_pcp",
    "track",
    "mark",
    "queue",
    "group",
    "output",
    "other",
]
Action = tuple[ActionKind, int]
Actions = tuple[Action, ...]


class FlowKey(NamedTuple):
    priority: int
    match: Fields


class Flow(NamedTuple):
    """`end_s` becomes a hard timeout, so that a connection ends even while no controller runs."""

    cookie: int
    actions: Actions
    end_s: float | None = None


class Bucket(NamedTuple):
    """The actions that a group may take while this port is live."""

    port: int
    actions: Actions


class Group(NamedTuple):
    """A fast-failover group. It takes the first of its buckets that it may."""

    connection_id: int
    buckets: tuple[Bucket, ...]


class QueueKey(NamedTuple):
    port: int
    queue: int


class Limit(NamedTuple):
    """The rate of a queue or a meter, as the switch should keep it.

    A queue with a `ceiling_bps` may go up to that while its link has room. With `borrows_last`,
    it gets only the room that no other queue wants.
    `frames` tells `provisioner classify` which frames a queue is for, where our tags do not.
    """

    connection_id: int
    rate_bps: int
    ceiling_bps: int = 0
    burst_kbit: int = 0
    frames: str = ""
    borrows_last: bool = False


class Qos(NamedTuple):
    """A port that has queues."""

    capacity_bps: int
    is_access: bool
    overhead_bytes: int = 0


class Traits(NamedTuple):
    """The properties of a switch that its rules depend on.

    `number` and `mtu` take the topology's number for a port.
    """

    number: Callable[[int], int] = int
    mtu: Callable[[int], int | None] = lambda _: None
    control_meters: bool = True
    conntrack: bool = True
    resubmit: bool = True
    groups: bool = True
    userspace: bool = False
    guards: frozenset[FlowKey] = frozenset()


@dataclass
class Rules:
    """One switch's rules. `qos` is by port, and only `RuleBuilder.whole_switch` fills it in."""

    flows: dict[FlowKey, Flow] = field(default_factory=dict)
    queues: dict[QueueKey, Limit] = field(default_factory=dict)
    meters: dict[int, Limit] = field(default_factory=dict)
    qos: dict[int, Qos] = field(default_factory=dict)
    groups: dict[int, Group] = field(default_factory=dict)


def flow_key(priority: int, **fields: object) -> FlowKey:
    return FlowKey(priority, frozenset(fields.items()))


def connection_of(cookie: int) -> int:
    return cookie & ~COOKIE_MASK
