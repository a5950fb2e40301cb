"""Requests, changes, departures, failures and restarts, in any order."""

import tempfile
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from provisioner_app.control.model.exceptions import NotFoundError, NotInstalledError
from provisioner_app.core.errors import InputError
from provisioner_app.switches.rules.builder import RuleBuilder
from tests.control.rig import G, Rig
from tests.support.packets import Packet, deliver

LINKS = "A-B B-D A-C C-D B-C B-C D-E"
LINK_IDS = ["A-B", "B-D", "A-C", "C-D", "B-C", "B-C~2", "D-E"]
some_links = st.lists(st.sampled_from(LINK_IDS), max_size=2).map(" ".join)


class ControllerMachine(RuleBasedStateMachine):
    @initialize(policy=st.sampled_from(["provisioner", "lp-k3", "sp-k3", "priced"]))
    def start(self, policy):
        self.folder = tempfile.TemporaryDirectory()
        self.rig = Rig(Path(self.folder.name) / "store.db", LINKS, policy=policy, vlans="1-4")
        self.ends = {}  # Of the connections that were acknowledged and not released.
        self.ports = iter(range(1, 65536))
        self.revenue = 0.0

    def teardown(self):
        if hasattr(self, "rig"):
            self.rig.close()
            self.folder.cleanup()

    @rule(
        batch=st.lists(
            st.tuples(
                st.permutations("ABCDE"),
                st.integers(2, 18),
                st.sampled_from(["interactive", "elastic", "background"]),
                st.sampled_from([None, 30, 300]),
                st.booleans(),
                st.sampled_from([None, None, 2]),
            ),
            min_size=1,
            max_size=6,
        ),
        dry_run=st.sampled_from([False, False, False, True]),
        data=st.data(),
    )
    def requests_and_releases_at_once(self, batch, dry_run, data):
        def ask(ends, gbps, service_class, duration_s, movable, max_hops):
            terms = {"duration_s": duration_s, "movable": movable, "max_hops": max_hops}
            terms |= {"match": {"protocol": "tcp", "port": next(self.ports)}}
            outcome = self.rig.ask(
                ends, gbps, service_class=service_class, dry_run=dry_run, **terms
            )
            if outcome.connection and not dry_run:
                self.ends[outcome.connection.id] = outcome.connection.expires_at

        def release(key):
            self.rig.controller.release(key)
            del self.ends[key]

        calls = [partial(ask, *each) for each in batch]
        calls += [partial(release, key) for key in data.draw(st.permutations(list(self.ends)))[:1]]
        answers = self.rig.at_once(*data.draw(st.permutations(calls)))
        assert {*map(type, answers)} <= {type(None), NotInstalledError}

    @precondition(lambda self: self.ends)
    @rule(data=st.data(), gbps=st.integers(1, 20))
    def amend(self, data, gbps):
        with suppress(NotInstalledError, InputError):
            self.rig.amend(data.draw(st.sampled_from(sorted(self.ends))), bandwidth=gbps * G)

    @precondition(lambda self: self.ends)
    @rule(data=st.data())
    def release(self, data):
        key = data.draw(st.sampled_from(sorted(self.ends)))
        self.rig.controller.release(key)
        del self.ends[key]
        with pytest.raises(NotFoundError):
            self.rig.controller.release(key)

    @rule(seconds=st.integers(1, 100))
    def time_passes(self, seconds):
        now = self.rig.now
        for view in map(self.rig.view, self.ends):
            self.revenue += view.revenue_per_s * min(seconds, (view.expires_at or 1e99) - now)
        self.rig.wait(seconds)
        self.ends = {key: end for key, end in self.ends.items() if not end or end > self.rig.now}

    @rule(down=some_links, unreachable=some_links, refusing=st.sampled_from([False, False, True]))
    def links_change(self, down, unreachable, refusing):
        self.rig.dataplane.refusing = refusing
        self.rig.set_links(down, unreachable)

    @rule(link=st.sampled_from(LINK_IDS), drained=st.booleans())
    def drain(self, link, drained):
        self.rig.controller.drain(link, drained)

    @rule()
    def restart(self):
        before, history = dict(self.rig.state.records), dict(self.rig.state.decisions.entries)
        self.rig.restart()
        assert history.items() <= self.rig.state.decisions.entries.items()
        for key, record in before.items():
            assert self.rig.state.records[key].contract == record.contract

    @invariant()
    def nothing_acknowledged_is_lost_and_every_penny_is_counted(self):
        assert set(self.rig.state.records) == set(self.ends)
        assert self.rig.earnings.revenue == pytest.approx(self.revenue)

    @invariant()
    def links_hold_what_is_on_them(self):
        state, load, labels = self.rig.state, Counter(), []
        for record in state.records.values():
            request, path = record.contract, record.path
            assert request.min_bps <= record.rate_bps <= request.requested_bps or not path.links
            assert request.constraints.allow(path)
            assert self.rig.dataplane.states.down.isdisjoint(path.links)
            load.update(dict.fromkeys(path.links, record.rate_bps))
            labels += zip(path.links, record.vlans, strict=True)
        assert state.network.capacity.free_bps == [
            20 * G - load[link] for link in range(len(LINK_IDS))
        ]
        assert min(state.network.capacity.free_bps) >= 0
        assert sorted(labels) == [
            (n, v) for n, ids in enumerate(state.vlans.in_use) for v in sorted(ids)
        ]
        assert self.rig.controller.writer.draft.network.connections == state.network.connections

    @invariant()
    def packets_follow_their_connection(self):
        state, builder = self.rig.state, RuleBuilder(self.rig.topology)
        tables = {n: builder.whole_switch(n, state.records_at(n)) for n in state.topology.nodes}
        for record in state.records.values():
            packet = Packet(
                record.contract.source,
                record.contract.destination,
                "tcp",
                record.contract.match.port,
            )
            trip = deliver(state.topology, tables, packet)
            assert trip == ((record.path.nodes, {record.rate_bps}) if record.rate_bps else None)


TestController = ControllerMachine.TestCase
TestController.settings = settings(max_examples=40, stateful_step_count=30)


@pytest.mark.soak
class TestControllerAtLength(ControllerMachine.TestCase):
    settings = settings(max_examples=1000, stateful_step_count=60)
