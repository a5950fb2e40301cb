"""Random edits of the topology file, among requests, bookings, maintenance and failures."""

import copy
import random
from contextlib import suppress
from itertools import count

import pytest

from provisioner_app.control.reload.report import ReloadRefusedError
from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import topology_from_document
from provisioner_app.store.base import StoreError
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.entries import connection_of
from tests.control.rig import Rig
from tests.support.networks import check_ledger

CAPACITIES = ("4G", "10G", "20G")
FIRST = {
    "nodes": [
        {"id": x, "edge_port": 1, "ports": [{"name": "p", "capacity": "20G"}]} for x in "ABCD"
    ],
    "links": [
        {"source": a, "target": b, "capacity": "10G"} for a, b in ("AB", "AB", "BC", "CD", "DA")
    ],
}


class Story:
    def __init__(self, path, policy, seed):
        self.draw, self.document, self.names = random.Random(seed), FIRST, count(1)
        self.rig = Rig(path, topology_from_document(FIRST), policy=policy)
        self.ordered = {}  # By id, the switch and port at each end when it was ordered.
        self.seen = dict.fromkeys(("moved", "throttled", "dropped", "refused"), 0)

    def step(self):
        steps = [self.request] * 6 + [self.edit] * 4
        steps += [self.change, self.release, self.wait, self.maintain, self.fail, self.drain]
        with suppress(InputError):
            self.draw.choice(steps)()
        self.check()

    def ends(self):
        topology = self.rig.state.topology
        return self.draw.sample(
            [x.id for node in topology.nodes for x in topology.ports_at(node)], 2
        )

    def link(self):
        return self.draw.choice(self.rig.state.topology.links).id

    def remember(self, outcome):
        if outcome.connection:
            self.ordered[outcome.connection.id] = self.sockets(outcome.connection.id)

    def sockets(self, key):
        topology = self.rig.state.topology
        ports = map(topology.ports.__getitem__, self.rig.state.records[key].contract.order.ports)
        return {(topology.nodes[port.node].dpid, port.number) for port in ports}

    def request(self):
        draw, now, vlan = self.draw, self.rig.now, next(self.names)
        terms = draw.choice(
            [
                {},
                {"duration_s": 200},
                {"start_at": now + draw.choice([20, 90]), "duration_s": 100},
                {"start_at": now + 20, "start_by": now + 500, "duration_s": 100},
                {"volume": "300Gbit", "deadline": now + 400},
                {"avoid_links": [self.link()], "max_hops": 3},
            ]
        )
        terms |= {"service_class": draw.choice(["interactive", "elastic", "background"])}
        self.remember(
            self.rig.ask(
                self.ends(), draw.randint(1, 6), source_vlan=vlan, destination_vlan=vlan, **terms
            )
        )

    def change(self):
        if self.ordered:
            node, _, port = self.ends()[0].partition(":")
            key = self.draw.choice(sorted(self.ordered))
            ends = {"destination": node, "destination_port": port or None}
            vlans = {"source_vlan": 4000, "destination_vlan": 4000}  # Others may have them too.
            self.remember(self.rig.amend(key, **self.draw.choice([ends, vlans, ends | vlans])))

    def release(self):
        if self.ordered:
            self.rig.controller.release(key := self.draw.choice(sorted(self.ordered)))
            del self.ordered[key]

    def wait(self):
        rig = self.rig
        end_s = rig.now + 40
        while rig.now < end_s:
            rig.now = min(end_s, rig.state.network.agenda.next_s)
            over = rig.state.network.agenda.ends_by(rig.now)
            rig.wait(0)
            self.ordered = {key: each for key, each in self.ordered.items() if key not in over}

    def maintain(self):
        self.rig.announce(
            self.link(), start_at=self.rig.now + self.draw.choice([0, 60]), duration_s=50
        )

    def fail(self):
        self.rig.set_links(down=self.draw.choice(["", self.link()]))

    def drain(self):
        self.rig.controller.drain(self.link(), self.draw.random() < 0.5)

    def edited(self):
        draw, document = self.draw, copy.deepcopy(self.document)
        nodes, links = document["nodes"], document["links"]
        for kind in draw.choices(range(10), k=draw.randint(1, 3)):
            node, name = draw.choice(nodes), f"n{next(self.names)}"
            new = {"source": node["id"], "target": draw.choice(nodes)["id"], "capacity": "10G"}
            if kind == 0:
                draw.shuffle(nodes), draw.shuffle(links)
            elif kind == 1:
                nodes.insert(0, {"id": name, "ports": []})
                links.insert(0, new | {"source": name})
            elif kind in (2, 3) and new["source"] != new["target"]:
                links.insert(draw.randrange(len(links)), new)
            elif kind == 4 and len(links) > 4:
                links.remove(draw.choice(links))
            elif kind in (5, 6):
                draw.choice(links + node["ports"])["capacity"] = draw.choice(CAPACITIES)
            elif kind == 7:
                node["ports"].insert(0, {"name": name})
            elif kind == 8 and node["ports"]:
                draw.choice(node["ports"])["port"] = draw.randint(2, 7)
            elif kind == 9:
                node["transit"] = not node.get("transit") and draw.random() < 0.3
        return document

    def edit(self):
        rig, document = self.rig, self.edited()
        topology, before = topology_from_document(document), dict(rig.state.records)
        links = {key: rig.view(key).links for key in before}
        preview = rig.reload(topology, dry_run=True, force=True)
        assert dict(rig.state.records) == before
        if preview.dropped and self.draw.random() < 0.6:
            with pytest.raises(ReloadRefusedError):
                rig.reload(topology)
            earlier, rig.topology = rig.topology, topology
            with suppress(StoreError):  # A start does not know which links are down.
                rig.restart()
                self.document = document
                return
            rig.topology = earlier
            rig.restart()
            self.seen["refused"] += 1
            return
        report = rig.reload(topology, force=True)
        assert report == preview.model_copy(update={"applied": True})
        for each in report.dropped:
            del self.ordered[each.id]
        named = {x.id for x in (*report.moved, *report.throttled, *report.raised, *report.dropped)}
        for key in before.keys() - named:
            assert (rig.view(key).links, rig.state.records[key].vlans) == (
                links[key],
                before[key].vlans,
            )
            assert rig.state.records[key].rate_bps == before[key].rate_bps
        assert not rig.reload(topology, dry_run=True).changes
        for effect in ("moved", "throttled", "dropped"):
            self.seen[effect] += len(getattr(report, effect))
        self.document = document

    def check(self):
        state = self.rig.state
        network, topology = state.network, state.topology
        assert state.records.keys() == self.ordered.keys()
        assert self.rig.controller.writer.draft.network.connections == network.connections
        check_ledger(network)
        for link in topology.ledger_links:
            assert network.guaranteeable_bps(link.index, self.rig.now, float("inf")) >= 0
        builder, entries = RuleBuilder(topology), {key: set() for key in self.ordered}
        for node in topology.nodes.values():
            to_switches = {link.port_at(node.id) for link in topology.links_at(node.id)}
            for match, flow in builder.whole_switch(
                node.id, state.records_at(node.id)
            ).flows.items():
                ports = {dict(match.match).get("in_port"), dict(flow.actions).get("output")}
                if key := connection_of(flow.cookie):
                    entries[key] |= {(node.dpid, x) for x in ports - to_switches - {None}}
        for key, record in state.records.items():
            assert entries[key] == (self.ordered[key] if record.rate_bps else set())
            assert self.sockets(key) == self.ordered[key]
            assert not record.route.links or record.contract.constraints.allow(record.route)

    def end(self):
        rig = self.rig
        before = rig.state.applied.document(), rig.state.plan
        rig.restart()
        assert (rig.state.applied.document(), rig.state.plan) == before
        self.check()
        assert sum(row.revenue for row in rig.bill()) == pytest.approx(rig.earnings.revenue)
        rig.close()


@pytest.mark.parametrize("policy", ["provisioner", "priced"])
@pytest.mark.parametrize("seeds", [3, pytest.param(150, marks=pytest.mark.soak)])
def test_no_edit_breaks_the_ledger_or_moves_a_customers_port(tmp_path, policy, seeds):
    stories = [Story(tmp_path / f"{seed}.db", policy, seed) for seed in range(seeds)]
    for story in stories:
        for _ in range(90):
            story.step()
        story.end()
    assert all(sum(story.seen[what] for story in stories) for what in stories[0].seen)
