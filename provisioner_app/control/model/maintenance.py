"""Planned maintenance, as it is asked for, stored and shown."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.windows import Phase, Window
from provisioner_app.formats.request import Duration, Moment
from provisioner_app.formats.values.fields import Model, NodeId, Text


class MaintenanceRequest(Model):
    """A window in which some links or nodes may carry nothing."""

    links: list[str] = Field([], max_length=1000, description="By their ids.")
    nodes: list[NodeId] = Field([], max_length=1000, description="With their links and ports.")
    start_at: Moment | None = Field(None, description="By default, now.")
    duration_s: Duration
    name: Text | None = Field(None, description="What the work is. Tenants see it.")

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.links or self.nodes):
            raise InputError("give at least one link or node", "links")
        return self


class Maintenance(Model):
    """A maintenance window. Times are seconds since 1970, UTC."""

    id: int
    name: str | None
    links: list[str]
    nodes: list[str]
    start_at: float
    duration_s: float
    end_at: float
    moves_at: float = Field(description="When running connections begin to leave.")

    def phase(self, now: float) -> Phase:
        return "begun" if self.start_at <= now else "near" if self.moves_at <= now else "planned"

    def window(self, topology: Topology, now: float) -> Window:
        named = (link.index for link in map(topology.link, self.links) if link)
        at_nodes = (link for node in self.nodes for _, link in topology.neighbours[node])
        links = frozenset((*named, *at_nodes))
        return Window(self.id, links, self.start_at, self.end_at, self.phase(now))


class MaintenancePlan(Model):
    """All the windows. It is one document of the store."""

    windows: tuple[Maintenance, ...] = ()
    next_id: int = 1

    def with_window(self, window: Maintenance) -> "MaintenancePlan":
        return MaintenancePlan(windows=(*self.windows, window), next_id=window.id + 1)

    def without(self, window_id: int) -> "MaintenancePlan":
        return self._of(each for each in self.windows if each.id != window_id)

    def still_to_end(self, now: float) -> "MaintenancePlan":
        return self._of(each for each in self.windows if each.end_at > now)

    def phases(self, now: float) -> dict[int, Phase]:
        return {each.id: each.phase(now) for each in self.windows if each.end_at > now}

    def on(self, topology: Topology) -> "MaintenancePlan":
        """Without the links and nodes that an edited topology lacks, or a window with no others."""
        links = {link.id for link in topology.links}  # The work may be to move one to other ports.

        def what_stays(window: Maintenance) -> Maintenance:
            nodes = [node for node in window.nodes if node in topology.nodes]
            staying = [link for link in window.links if link in links]
            return window.model_copy(update={"links": staying, "nodes": nodes})

        return self._of(x for x in map(what_stays, self.windows) if x.links or x.nodes)

    def _of(self, windows: Iterator[Maintenance]) -> "MaintenancePlan":
        return MaintenancePlan(windows=tuple(windows), next_id=self.next_id)
