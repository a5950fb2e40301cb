"""The guarantee, checked after every random step by trying each single failure."""

import copy
import random
from collections import Counter
from contextlib import suppress
from itertools import count
from math import inf

import pytest

from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.control.reload.report import ReloadRefusedError
from provisioner_app.control.state.vlans import labels
from provisioner_app.core.errors import InputError
from provisioner_app.core.operations import settle
from provisioner_app.formats.topology import topology_from_document
from tests.control.rig import Rig
from tests.support.networks import check_ledger

CLASSES = ["interactive", "elastic", "background"]


def first_document(draw):
    ends = ["AB", "BC", "CD", "DE", "EF", "FA", "AD", "BE"]
    ends += [draw.sample("ABCDEF", 2) for _ in range(2)]
    links = [
        {"source": a, "target": b, "capacity": "10G", "delay_ms": draw.choice([0.1, 0.2, 1, 3])}
        for a, b in ends
    ]
    for link in draw.sample(links, 4):
        link["risk_groups"] = [draw.choice(["duct", "bridge"])]
    nodes = [{"id": x, "ports": [{"name": "p", "capacity": "20G"}]} for x in "ABCDEF"]
    return {"nodes": nodes, "links": links}


def single_failures(topology):
    """Each as the ids of its links, and its node if it is one. The ledger is not asked."""
    links = topology.links
    yield from (({link.id}, None) for link in links)
    for node in topology.nodes:
        yield {x.id for x in links if node in (x.source, x.target)}, node
    for group in {name for link in links for name in link.risk_groups}:
        yield {x.id for x in links if group in x.risk_groups}, None


def is_hit(view, links, node):
    return not links.isdisjoint(view.links) and node not in (view.source, view.destination)


class Story:
    def __init__(self, path, policy, seed):
        self.draw, self.numbers, self.seen = random.Random(seed), count(1), Counter()
        self.document = first_document(self.draw)
        topology = topology_from_document(self.document)
        self.rig = Rig(path, topology, policy=policy, vlans=self.draw.choice(["2-12", "2-4000"]))

    def step(self):
        harmless = [self.request] * 8 + [self.change] * 3 + [self.release]
        others = [self.wait, self.fail, self.fail, self.drain, self.maintain, self.edit]
        step, before = self.draw.choice([*harmless, *others, self.restart]), self.views()
        with suppress(InputError, NotInstalledError, ReloadRefusedError):
            step()
        views = self.views()
        for key in before.keys() & views.keys() if step in harmless else ():
            if before[key].protection == "ready" and views[key].protected:
                assert views[key].protection == "ready" or self.rig.state.network.links.excluded
        self.seen.update(view.protection for view in views.values())
        self.check(views)

    def views(self):
        return {key: self.rig.view(key) for key in self.rig.state.records}

    def link(self):
        return self.draw.choice(self.rig.state.topology.links).id

    def request(self):
        draw, now, vlan = self.draw, self.rig.now, next(self.numbers)
        booked = {"start_at": now + draw.choice([20, 90]), "duration_s": 100}
        terms = draw.choice([{}, {"duration_s": 150}, booked, booked | {"start_by": now + 300}])
        transfer = {"volume": "200Gbit", "deadline": now + 400}
        terms = draw.choice(
            [terms | {"protected": True}] * 3 + [terms | {"movable": True}, transfer]
        )
        terms |= {"service_class": draw.choice(CLASSES), "source_vlan": vlan}
        terms |= {"max_delay_ms": draw.choice([None, None, 1.3, 4]), "destination_vlan": vlan}
        ends = [node + draw.choice(["", ":p"]) for node in draw.sample("ABCDEF", 2)]
        made = self.rig.ask(ends, draw.randint(1, 5), **terms).connection
        assert not (made and made.protected) or made.protection == "ready"

    def change(self):
        draw = self.draw
        if records := self.rig.state.records:
            terms = [
                {"protected": draw.random() < 0.7},
                {"bandwidth": f"{draw.randint(1, 6)}G"},
                {"max_delay_ms": draw.choice([None, 1.3, 4])},
                {"duration_s": 400},
                {"destination": draw.choice("ABCDEF")},
            ]
            self.rig.amend(draw.choice(list(records)), **draw.choice(terms))

    def release(self):
        if records := self.rig.state.records:
            self.rig.controller.release(self.draw.choice(list(records)))

    def wait(self):
        rig, end_s = self.rig, self.rig.now + 40
        while rig.now < end_s:
            rig.wait(max(0, min(end_s, rig.state.network.agenda.next_s) - rig.now))

    def fail(self):
        failures = list(single_failures(self.rig.state.topology))
        links, node = self.draw.choice([self.draw.choice(failures), ((), None)])
        away, _ = self.draw.choice([x for x in failures if x[1]])
        unreachable = links if node else away if self.draw.random() < 0.2 else ()
        self.rig.set_links(down=" ".join(links), unreachable=" ".join(unreachable))

    def drain(self):
        self.rig.controller.drain(self.link(), self.draw.random() < 0.4)

    def maintain(self):
        start_s = self.rig.now + self.draw.choice([0, 60])
        self.rig.announce(self.link(), start_at=start_s, duration_s=50)

    def edit(self):
        draw, document = self.draw, copy.deepcopy(self.document)
        link = draw.choice(document["links"])
        link |= draw.choice(
            [
                {"capacity": draw.choice(["5G", "20G"])},
                {"delay_ms": draw.choice([0.1, 3])},
                {"risk_groups": [draw.choice(["duct", "bridge"])]},
            ]
        )
        if draw.random() < 0.2 and len(document["links"]) > 8:
            document["links"].remove(link)
        before = self.views()
        report = self.rig.reload(topology_from_document(document), force=draw.random() < 0.5)
        lost = {key for key, view in self.views().items() if view.protection != "ready"}
        was_ready = {key for key, view in before.items() if view.protection == "ready"}
        assert lost & was_ready == {each.id for each in report.unprotected}
        self.document = document
        self.rig.wait(0)

    def restart(self):
        records = dict(self.rig.state.records)
        twin = self.rig.store.load()
        self.rig.state.load(twin)
        assert dict(self.rig.state.records) == records
        self.rig.restart()
        self.rig.wait(0)

    def check(self, views):
        state = self.rig.state
        assert self.rig.controller.writer.draft.network.connections == state.network.connections
        check_ledger(state.network)
        taken = [x for record in state.records.values() for x in labels(record, state.topology)]
        assert len(taken) == len(set(taken)) == sum(map(len, state.vlans.in_use))
        for view in views.values():
            for delay_ms in filter(None, (view.delay_ms, view.backup_delay_ms)):
                assert delay_ms <= (view.max_delay_ms or inf)
        for links, node in single_failures(state.topology):
            moved = [x for x in views.values() if x.backup_path and is_hit(x, links, node)]
            assert all(links.isdisjoint(view.backup_links) for view in moved)
            self.check_minimums_fit(views.values(), moved)
            if not state.network.links.down | state.network.links.unreachable:
                self.check_failover(links, [view for view in moved if view.bandwidth_bps])

    def check_minimums_fit(self, views, moved):
        """This is stricter than the guarantee: it also counts what the failure has broken."""
        for time_s in {self.rig.now} | {x.starts_at for x in views if x.starts_at > self.rig.now}:
            load = Counter()
            for view, links in [
                *((x, x.links) for x in views),
                *((x, x.backup_links) for x in moved),
            ]:
                end_s = view.clash_at or view.deadline or view.expires_at or inf
                if view.starts_at <= time_s < end_s:
                    load.update(dict.fromkeys(links, view.min_bps))
            for link, bps in load.items():
                assert bps <= self.rig.state.topology.link(link).capacity_bps

    def check_failover(self, links, moved):
        if moved:
            trial, topology = self.rig.state.network.copy(), self.rig.state.topology
            trial.now = self.rig.now
            trial.set_link_states(down=[topology.link(each).index for each in links])
            settle(trial, self.rig.controller.policy, ending=(), in_full=False)
            for view in moved:
                assert trial.connections[view.id].rate_bps >= view.min_bps
            self.seen["failovers"] += len(moved)


@pytest.mark.parametrize("policy", ["provisioner", "priced", "baseline"])
@pytest.mark.parametrize("seeds", [2, pytest.param(60, marks=pytest.mark.soak)])
def test_the_guaranteed_minimums_fit_after_any_single_failure(tmp_path, policy, seeds):
    seen = Counter()
    for seed in range(seeds):
        story = Story(tmp_path / f"{seed}.db", policy, seed)
        for _ in range(70):
            story.step()
        billed = sum(row.revenue for row in story.rig.bill())
        assert billed == pytest.approx(story.rig.earnings.revenue)
        story.rig.close()
        seen += story.seen
    assert seen.keys() >= {"ready", "lost", "failovers"}
