"""The steps that turn the rules a switch has into those it should have, without a gap."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from provisioner_app.switches.rules import Flow, FlowKey, Limit, QueueKey, Rules

K = TypeVar("K")


@dataclass
class LimitSteps(Generic[K]):
    """What adds or tightens a limit comes before any new flow; the rest after the old ones go."""

    add: dict[K, Limit]
    lower: dict[K, Limit]
    lift: dict[K, Limit]
    remove: list[K]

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


def _is_tighter(new: Limit, old: Limit) -> bool:
    """A ceiling alone overloads no link, so it counts only if the rate does not rise."""
    return (new.rate_bps, new.ceiling_bps) < (old.rate_bps, old.ceiling_bps)


@dataclass
class Difference:
    """For one switch. `entry` flows let a connection's packets in, so they are written last."""

    queues: LimitSteps[QueueKey]
    meters: LimitSteps[int]
    inner: dict[FlowKey, Flow]
    entry: dict[FlowKey, Flow]
    stale: dict[FlowKey, Flow]
    corrected: int

    @classmethod
    def between(cls, have: Rules, want: Rules, edge_ports: Iterable[int]) -> "Difference":
        write = {key: flow for key, flow in want.flows.items() if have.flows.get(key) != flow}
        is_inner = {("in_port", port) for port in edge_ports}.isdisjoint
        return cls(
            LimitSteps.between(have.queues, want.queues),
            LimitSteps.between(have.meters, want.meters),
            inner={key: flow for key, flow in write.items() if is_inner(key.match)},
            entry={key: flow for key, flow in write.items() if not is_inner(key.match)},
            stale={key: flow for key, flow in have.flows.items() if key not in want.flows},
            corrected=sum(key in have.flows for key in write),
        )

    @property
    def makes(self) -> bool:
        """Whether there is anything that must be confirmed before the change counts."""
        limits = self.queues.add, self.queues.lower, self.meters.add, self.meters.lower
        return any((*limits, self.inner, self.entry))

    def counts(self) -> Counter[tuple[str, str]]:
        """How many rules are touched, by kind and action."""
        counts = Counter(
            {
                ("flow", "added"): len(self.inner) + len(self.entry) - self.corrected,
                ("flow", "corrected"): self.corrected,
                ("flow", "removed"): len(self.stale),
            }
        )
        for kind, steps in (("queue", self.queues), ("meter", self.meters)):
            counts[kind, "added"] = len(steps.add)
            counts[kind, "corrected"] = len(steps.lower) + len(steps.lift)
            counts[kind, "removed"] = len(steps.remove)
        return +counts
