"""Announcing and cancelling maintenance windows."""

from pydantic import Field

from provisioner_app.control.maintenance.outlook import Effects, Outlook, effects_of
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.exceptions import NotFoundError
from provisioner_app.control.model.maintenance import Maintenance, MaintenanceRequest
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.background import BackgroundTasks
from provisioner_app.control.writer.previews import Previews
from provisioner_app.control.writer.writer import Writer
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.timing import LATE_S, check_start
from provisioner_app.settings import Settings

MAX_WINDOWS = 200


class Announcement(Effects, Maintenance):
    """A window, and what it does to the connections as things stand."""

    id: int | None = Field(description="Null in a dry run.")  # type: ignore[assignment]


class MaintenanceDesk:
    def __init__(
        self,
        settings: Settings,
        state: State,
        writer: Writer,
        previews: Previews,
        background: BackgroundTasks,
    ) -> None:
        self._settings, self._writer = settings, writer
        self._previews, self._background = previews, background
        self.outlook = Outlook(state, background.policy)

    def announce(self, asked: MaintenanceRequest, caller: Caller, dry_run: bool) -> Announcement:
        """Bookings move at once, and running connections shortly before the start.

        The forecast is made first, as a dry run, so that the writer does not wait for it.
        """

        def foresee(change: Change) -> tuple[Maintenance, Effects]:
            window, network = self._window_for(asked, change), change.network
            added = window.window(network.topology, change.now)
            return window, change.in_worker(
                lambda: effects_of(added, self._background.policy, network)
            )

        def decide(change: Change) -> Maintenance:
            window, draft = self._window_for(asked, change), change.before
            if window not in draft.plan.windows:
                draft.set_plan(draft.plan.with_window(window), change.now)
                affected = *effects.moved, *effects.stranded, *effects.unprotected
                change.notify("maintenance", window, (each.id for each in affected))
                self._background.settle(change)
            return window

        window, effects = self._previews.run(foresee, caller)
        if not dry_run:
            window = self._writer.write(decide, caller, always_retry=True)
            self.outlook.refresh()
        return Announcement(
            **dict(window) | {"id": None if dry_run else window.id}, **dict(effects)
        )

    def cancel(self, window_id: int, caller: Caller) -> None:
        """Cancel a window, or end it early. Connections that have moved stay where they are."""

        def decide(change: Change) -> None:
            draft = change.before
            window = next((each for each in draft.plan.windows if each.id == window_id), None)
            if window is None:
                raise NotFoundError(f"there is no maintenance window {window_id}")
            change.notify("maintenance_cancelled", window)
            draft.set_plan(draft.plan.without(window_id), change.now)
            self._background.settle(change)

        self._writer.write(decide, caller, always_retry=True)

    def _window_for(self, asked: MaintenanceRequest, change: Change) -> Maintenance:
        """The new window, or the same one if it exists, so that a retry makes no second."""
        plan, topology, now = change.before.plan, change.network.topology, change.now
        for node in asked.nodes:
            if node not in topology.nodes:
                raise InputError(f"unknown node {node!r}", "nodes")
        links = list(dict.fromkeys(_link_id(topology, each) for each in asked.links))
        nodes = list(dict.fromkeys(asked.nodes))
        start_s = now if asked.start_at is None else asked.start_at
        for each in plan.windows:
            work = each.links, each.nodes, each.name, each.duration_s
            just_began = asked.start_at is None and now - LATE_S < each.start_at <= now
            if work == (links, nodes, asked.name, asked.duration_s) and (
                just_began or each.start_at == start_s
            ):
                return each
        check_start("start_at", start_s, now, self._settings.max_advance_days * 86_400)
        if start_s + asked.duration_s <= now:
            raise InputError("the window would be over already", "duration_s")
        if len(plan.windows) >= MAX_WINDOWS:
            raise InputError(f"{MAX_WINDOWS} windows are planned already; cancel one first")
        return Maintenance(
            id=plan.next_id,
            name=asked.name,
            links=links,
            nodes=nodes,
            start_at=start_s,
            duration_s=asked.duration_s,
            end_at=start_s + asked.duration_s,
            moves_at=start_s - self._settings.maintenance_lead_s,
        )


def _link_id(topology: Topology, named: str) -> str:
    if link := topology.link(named):
        return link.id
    raise InputError(f"unknown link {named!r}", "links")
