"""The steps that turn the rules a switch has into those it should have, without a gap."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from provisioner_app.switches.rules.entries import Flow, FlowKey, Group, Limit, QueueKey, Rules

K = TypeVar("K")


@dataclass
class LimitSteps(Generic[K]):
    """The changes to one switch's queues, or to its meters.

    `add` and `lower` come before any new flow. `lift` and `remove` come after the old flows are
    gone. `vacate` lists the limits of connections that were shut first, which are removed along
    with `add` and `lower`.
    """

    add: dict[K, Limit]
    lower: dict[K, Limit]
    lift: dict[K, Limit]
    remove: list[K]
    vacate: list[K] = field(default_factory=list)

    @classmethod
    def between(cls, have: Mapping[K, Limit], want: Mapping[K, Limit]) -> "LimitSteps[K]":
        steps = cls({}, {}, {}, [key for key in have if key not in want])
        for key, limit in want.items():
            old = have.get(key)
            if old is None:
                steps.add[key] = limit
            elif old.connection_id != limit.connection_id or _is_tighter(limit, old):
                steps.lower[key] = limit
            elif old != limit:
                steps.lift[key] = limit
        return steps

    def put_off(self, connections: Container[int]) -> None:
        """Lower these connections' limits with the last step, which needs no confirmation."""
        for key in [key for key, x in self.lower.items() if x.connection_id in connections]:
            self.lift[key] = self.lower.pop(key)


def _is_tighter(new: Limit, old: Limit) -> bool:
    """A ceiling alone overloads no link, so it counts only if the rate does not rise.

    It does not count at all in a queue that takes only what no other wants.
    """

    def claim(limit: Limit) -> tuple[int, int]:
        return limit.rate_bps, 0 if limit.borrows_last else limit.ceiling_bps

    return claim(new) < claim(old)


@dataclass
class GroupSteps:
    """The changes to one switch's groups.

    `add` comes before any new flow, and `change` when flows are redirected. `remove` comes last,
    since a group takes with it every flow that uses it.
    """

    add: dict[int, Group]
    change: dict[int, Group]
    remove: list[int]

    @classmethod
    def between(cls, have: Mapping[int, Group], want: Mapping[int, Group]) -> "GroupSteps":
        return cls(
            add={key: group for key, group in want.items() if key not in have},
            change={key: group for key, group in want.items() if have.get(key, group) != group},
            remove=[key for key in have if key not in want],
        )

    def end(self, groups: Iterable[int]) -> None:
        """Remove the groups of ended connections, or hand them to those that reuse their ids."""
        for key in groups:
            if key in self.add:
                self.change[key] = self.add.pop(key)
            else:
                self.remove.append(key)


@dataclass
class Difference:
    """The changes to one switch. Its flows change in this order:

    First the `shut` flows of ended connections are deleted. New `inner` flows are added, which no
    packet reaches yet. Existing flows are `redirected` to them. New `entry` flows let customers'
    packets in. Last, `narrowed` flows lose some of their outputs, and `stale` flows are deleted.
    """

    queues: LimitSteps[QueueKey]
    meters: LimitSteps[int]
    groups: GroupSteps
    inner: dict[FlowKey, Flow]
    redirected: dict[FlowKey, Flow]
    entry: dict[FlowKey, Flow]
    stale: dict[FlowKey, Flow]
    shut: dict[FlowKey, Flow] = field(default_factory=dict)
    narrowed: dict[FlowKey, Flow] = field(default_factory=dict)

    @classmethod
    def between(cls, have: Rules, want: Rules, edge_ports: Iterable[int]) -> "Difference":
        write = {key: flow for key, flow in want.flows.items() if have.flows.get(key) != flow}
        is_inner = {("in_port", port) for port in edge_ports}.isdisjoint
        new = {key: flow for key, flow in write.items() if key not in have.flows}
        return cls(
            LimitSteps.between(have.queues, want.queues),
            LimitSteps.between(have.meters, want.meters),
            GroupSteps.between(have.groups, want.groups),
            inner={key: flow for key, flow in new.items() if is_inner(key.match)},
            redirected={key: flow for key, flow in write.items() if key not in new},
            entry={key: flow for key, flow in new.items() if not is_inner(key.match)},
            stale={key: flow for key, flow in have.flows.items() if key not in want.flows},
        )

    def remove(self, ended: Rules, first: bool) -> None:
        """Also remove the rules of ended connections: before all else if `first`, or last."""
        (self.shut if first else self.stale).update(ended.flows)
        (self.queues.vacate if first else self.queues.remove).extend(ended.queues)
        (self.meters.vacate if first else self.meters.remove).extend(ended.meters)
        self.groups.end(ended.groups)

    def share(self, have: Rules, want: Rules, with_entries: bool) -> None:
        """Also change the rules that a port's connections share.

        Without `with_entries` that happens last, so that a mere release waits for no switch.
        """
        steps = Difference.between(have, want, ())
        (self.entry if with_entries else self.narrowed).update(steps.inner | steps.redirected)
        self.stale |= steps.stale
        self.meters.add |= steps.meters.add
        self.meters.remove += steps.meters.remove

    @property
    def needs_confirmation(self) -> bool:
        """Whether there is anything that must be confirmed before the change counts."""
        limits = self.queues.add, self.queues.lower, self.meters.add, self.meters.lower
        return any(
            (*limits, self.groups.add, self.groups.change, self.inner, self.redirected, self.entry)
        )

    def touched(self) -> set[object]:
        """The keys of all the flows, groups, queues and meters that it changes."""
        keys = set[object]().union(
            self.inner, self.redirected, self.entry, self.stale, self.shut, self.narrowed
        )
        for steps in (self.queues, self.meters):
            keys.update(steps.add, steps.lower, steps.lift, steps.remove, steps.vacate)
        groups = *self.groups.add, *self.groups.change, *self.groups.remove
        return keys.union(("group", key) for key in groups)  # A meter may have the same id.

    def counts(self) -> Counter[tuple[str, str]]:
        """How many rules are touched, by kind and action."""
        counts = Counter(
            {
                ("flow", "added"): len(self.inner) + len(self.entry),
                ("flow", "corrected"): len(self.redirected),
                ("flow", "removed"): len(self.stale),
                ("group", "added"): len(self.groups.add),
                ("group", "corrected"): len(self.groups.change),
                ("group", "removed"): len(self.groups.remove),
            }
        )
        for kind, steps in (("queue", self.queues), ("meter", self.meters)):
            counts[kind, "added"] = len(steps.add)
            counts[kind, "corrected"] = len(steps.lower) + len(steps.lift)
            counts[kind, "removed"] = len(steps.remove)
        return +counts
