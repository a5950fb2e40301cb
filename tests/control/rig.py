"""A controller in this process, on a real store, with a clock and link states that tests set.

The same behaviour is tested on real switches in tests/resilience; this adds speed.
"""

from contextlib import contextmanager

import eventlet

from provisioner_app.clock import Clock
from provisioner_app.control.controller import Controller
from provisioner_app.control.model.callers import ANYONE, Caller
from provisioner_app.control.model.dataplane import Dataplane, LinkReport
from provisioner_app.control.model.exceptions import (
    NotFoundError,
    NotInstalledError,
    UnavailableError,
)
from provisioner_app.control.model.maintenance import MaintenanceRequest
from provisioner_app.control.reload.files import Files
from provisioner_app.control.reload.reloader import Options
from provisioner_app.control.reports.usage import rows_by_connection
from provisioner_app.control.state.state import State
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.edit import TopologyEdit
from provisioner_app.core.graph.topology import Link, Node, Topology
from provisioner_app.core.terms.service_class import PAPER_CLASSES
from provisioner_app.formats.request import ConnectionPatch, ConnectionRequest
from provisioner_app.settings import Settings
from provisioner_app.store import open_store
from provisioner_app.store.base import StoreError

G = 10**9
SQUARE = "A-B B-D A-C C-D"


def topology_of(links, capacity=20 * G):
    if isinstance(links, Topology):
        return links
    pairs = [link.split("-") for link in links.split()]
    nodes = dict.fromkeys(end for pair in pairs for end in pair)
    return Topology([Node(node) for node in nodes], [Link(*pair, capacity) for pair in pairs])


def caller(tenant, **limits):
    """A tenant by its name, or the operator for None. A `Caller` stays as it is."""
    if isinstance(tenant, str):
        return Caller(name=tenant, role="tenant", **limits)
    return tenant or ANYONE


def attempt(call):
    try:
        return call()
    except (InputError, NotFoundError, UnavailableError, StoreError) as error:
        return error


class ScriptedDataplane(Dataplane):
    def __init__(self):
        super().__init__()
        self.states = LinkReport()
        self.refusing = False  # True for every switch, or the nodes that refuse.
        self.batches = []  # The connection ids that each batch changed.
        self.while_confirming = lambda: None

    def link_states(self):
        return self.states

    @contextmanager
    def changing(self, before, after, busy):
        new_paths = {(r.id, r.path) for r in after} - {(r.id, r.path) for r in before}
        nodes = {node for _, path in new_paths for node in path.nodes}
        if refusing := nodes if self.refusing is True else nodes.intersection(self.refusing or ()):
            raise NotInstalledError("a switch refused", refusing)
        self.batches.append(sorted({record.id for record in (*before, *after)}))
        self.while_confirming()
        yield


class Rig:
    def __init__(self, store=":memory:", links=SQUARE, **settings):
        self.now, self.clock_step_s = 1000.0, 0.0
        self.location, self.topology = str(store), topology_of(links)
        self.settings = Settings(dataplane="none", **settings)
        self.dataplane = ScriptedDataplane()
        self.store = None
        self.restart()

    def restart(self):
        self.close()
        self.store = open_store(self.location)
        clock = Clock(lambda: self.now + self.clock_step_s, lambda: self.now)
        self.state = State(self.topology, self.settings.vlans, clock)
        self.controller = Controller(self.settings, self.state, self.store, self.dataplane)
        self.controller.lead()

    def reload(self, links, classes=None, **options):
        """As if the files now had these links and classes. Returns the report."""
        old, files = self.state.topology, Files(topology_of(links), classes or PAPER_CLASSES, [])
        report = self.controller.reloader.apply(lambda: files, ANYONE, Options(**options))
        if report.applied:
            self.topology = files.topology
            edit = TopologyEdit(old, self.state.topology)
            self.dataplane.states = self.dataplane.states.renumbered(edit)
        return report

    def announce(self, links="", nodes="", dry_run=False, **times):
        asked = MaintenanceRequest(links=links.split(), nodes=nodes.split(), **times)
        return self.controller.maintenance.announce(asked, ANYONE, dry_run)

    def close(self):
        if self.store:
            self.store.close()

    def twin(self, without, stored=None):
        """Another rig with this one's store and past requests, after releasing some connections."""
        twin = Rig(
            ":memory:",
            self.topology,
            **self.settings.model_dump(exclude_unset=True, exclude={"dataplane"}),
        )
        stored = stored or self.store.load()
        twin.store.commit(
            {(table, key): stored[table][key] for table in stored for key in stored[table]}
        )
        twin.now = self.now
        twin.controller.lead()
        twin.controller.writer.draft.network.demand = (
            self.controller.writer.draft.network.demand.copy()
        )
        for key in without:
            twin.controller.release(key)
        return twin

    def ask(self, ends, gbps, *, tenant=None, dry_run=False, key=None, **terms):
        """`ends` are as "AB", or ("A:acme", "B")."""
        for end, port in zip(("source", "destination"), ends[:2], strict=True):
            terms[end], _, name = port.partition(":")
            terms[f"{end}_port"] = name or None
        asked = ConnectionRequest(bandwidth=gbps * G, **terms)
        return self.controller.request(asked, caller(tenant), dry_run, key)

    def connect(self, ends, gbps, **terms):
        outcome = self.ask(ends, gbps, **terms)
        assert outcome.connection, outcome.decision.explanation
        return outcome.connection.id

    def amend(self, connection_id, tenant=None, **terms):
        return self.controller.amend(connection_id, ConnectionPatch(**terms), caller(tenant))

    def at_once(self, *calls):
        """What each returns or raises, when all wait for the writer together."""
        with self.controller.writer.lock:
            threads = [eventlet.spawn(attempt, call) for call in calls]
            eventlet.sleep(0)
        return [thread.wait() for thread in threads]

    def view(self, connection_id):
        return self.controller.reports.connection(self.controller.record(connection_id))

    def placed(self, connection_id):
        """Path and Gbit/s, as ("ABD", 10)."""
        view = self.view(connection_id)
        return "".join(view.path), view.bandwidth_bps / G

    def wait(self, seconds):
        self.now += seconds
        self.controller.background.step()
        # After a failure, bookings and new backups get their own batch.
        if self.state.network.calendar.scheduled or self.state.network.backups.protected:
            self.controller.background.step()

    def bill(self, tenant=None):
        spans = self.controller.usage.spans(range(1, 10**9), tenant=tenant)
        return [row for rows in rows_by_connection(spans) for row in rows]

    def set_links(self, down="", unreachable=""):
        self.dataplane.states = LinkReport(
            *(
                frozenset(self.state.topology.link(n).index for n in ids.split())
                for ids in (down, unreachable)
            )
        )
        self.wait(0)

    @property
    def earnings(self):
        return self.state.earnings_at(self.now)
