"""The rules of protected connections, through random requests, failures, bookings and reloads."""

from collections import Counter
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import pytest

from provisioner_app.switches.programming.transition import transition
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.entries import TAGGED, TO_SENDER
from tests.control.protection.test_random_failures import Story, single_failures
from tests.control.rig import G, Rig


class Tables:
    """Stands for the switches. It takes each batch's steps in their order, as a switch would."""

    def __init__(self, rig, **options):
        self.rig, self.options, self.seen = rig, options, Counter()
        rig.dataplane.changing = self.changing

    def wanted(self):
        state = self.rig.state
        builder = RuleBuilder(state.topology, **self.options)
        return {x: builder.whole_switch(x, state.records_at(x)) for x in state.topology.nodes}

    @contextmanager
    def changing(self, before, after, busy):
        state, held = self.rig.state, self.wanted()
        away = state.link_states.unreachable
        switches = {
            node: _Switch(
                node=node,
                in_sync=not away >= {link.index for link in state.topology.links_at(node)},
                edge_ports=lambda node=node: [x.number for x in state.topology.ports_at(node)],
            )
            for node in state.topology.nodes
        }
        builder = RuleBuilder(state.topology, **self.options)
        differences = transition(before, after, switches, state, builder)
        for switch, steps in differences.items():
            assert switch.in_sync or not steps.needs_confirmation, f"{switch.node} cannot confirm"
            self.seen += steps.counts()
            _make(held[switch.node], steps)
        yield
        for switch, steps in differences.items():
            _clean_up(held[switch.node], steps)
        wanted = self.wanted()
        assert [x for x, each in switches.items() if each.in_sync and held[x] != wanted[x]] == []


class _Switch(SimpleNamespace):
    __hash__ = object.__hash__


def _make(rules, steps):
    for table, gone in (
        (rules.flows, steps.shut),
        (rules.queues, steps.queues.vacate),
        (rules.meters, steps.meters.vacate),
    ):
        for key in gone:
            del table[key]
    assert not (steps.queues.add.keys() & rules.queues or steps.groups.add.keys() & rules.groups)
    rules.queues |= steps.queues.add | steps.queues.lower
    rules.meters |= steps.meters.add | steps.meters.lower
    rules.groups |= steps.groups.add | steps.groups.change
    rules.flows |= steps.inner | steps.redirected | steps.entry


def _clean_up(rules, steps):
    rules.flows |= steps.narrowed
    rules.queues |= steps.queues.lift
    rules.meters |= steps.meters.lift
    for table, gone in (
        (rules.flows, steps.stale),
        (rules.groups, steps.groups.remove),
        (rules.queues, steps.queues.remove),
        (rules.meters, steps.meters.remove),
    ):
        for key in gone:
            del table[key]


def follow(topology, tables, down, port, vlan):
    """Where a circuit's frame comes out, as (port, VLAN), and its queue on each link. Or None."""
    node, number, queues = port.node, port.number, []
    for _ in range(3 * len(tables)):
        links = {link.port_at(node): link for link in topology.links_at(node)}
        match = {("in_port", number), ("vlan_vid", TAGGED | vlan)}
        (flow,) = (flow for key, flow in tables[node].flows.items() if key.match == match)
        actions = dict(flow.actions)
        if "group" in actions:
            buckets = tables[node].groups[actions["group"]].buckets
            actions = next(dict(x.actions) for x in buckets if links[x.port].id not in down)
        assert actions["output"] != number, "a switch would drop it"
        out = number if actions["output"] == TO_SENDER else actions["output"]
        vlan = actions["set_vlan"]
        if out not in links:
            (port,) = (x for x in topology.ports.values() if (x.node, x.number) == (node, out))
            return (port, vlan), queues
        if (link := links[out]).id in down:
            return None
        queues.append(((node, out), link, tables[node].queues[out, actions["queue"]]))
        node = link.target if node == link.source else link.source
        number = link.port_at(node)
    raise AssertionError("it goes round in circles")


def check_every_failure(story, tables):
    """With no controller, protected frames arrive, and the queues in use can all have their due."""
    state, views = story.rig.state, story.views()
    topology, arrived = state.topology, 0
    for down, node in single_failures(topology):
        promised = Counter()
        for record in filter(lambda each: each.rate_bps, state.records.values()):
            contract, view = record.contract, views[record.id]
            ports = map(topology.ports.get, contract.order.ports)
            ends = [*zip(ports, contract.order.vlans, strict=True)]
            is_safe = view.protection == "ready" and node not in (view.source, view.destination)
            if not (is_safe or down.isdisjoint(view.links)):
                continue
            for start, end in (ends, ends[::-1]):
                reached, queues = follow(topology, tables, down, *start)
                assert reached == end
                arrived += not down.isdisjoint(view.links)
                for way, link, limit in queues:
                    assert contract.min_bps <= limit.rate_bps
                    promised[way] += limit.rate_bps
                    assert promised[way] <= link.capacity_bps
    return arrived


@pytest.mark.parametrize("seeds", [2, pytest.param(20, marks=pytest.mark.soak)])
def test_batches_leave_the_rules_that_a_repair_wants_and_those_survive_any_failure(tmp_path, seeds):
    failed_over = 0
    for seed in range(seeds):
        story = Story(tmp_path / f"{seed}.db", "provisioner", seed)
        story.check = lambda views: None
        tables = Tables(story.rig, lend_idle=bool(seed % 2))
        for _ in range(60):
            story.step()
            failed_over += check_every_failure(story, tables.wanted())
        story.rig.close()
    assert failed_over


def test_ip_connections_share_their_announcements_through_every_change():
    rig = Rig(links="A-B B-D A-C C-D A-E E-D", vlans="2-5")
    tables = Tables(rig)
    first = rig.connect("AD", 1, protected=True)
    second = rig.connect("AD", 1, match={"protocol": "udp"})
    for step in (
        partial(rig.amend, first, protected=False),
        partial(rig.amend, first, protected=True),
        partial(rig.amend, second, protected=True),
        partial(rig.set_links, down="A-B B-D", unreachable="A-B B-D"),
        partial(rig.wait, 0),
        partial(rig.set_links),
        partial(rig.controller.drain, "A-E", True),
        partial(rig.controller.release, first),
    ):
        step()
    assert all(tables.seen["group", action] for action in ("added", "corrected", "removed"))


@pytest.mark.parametrize("lend_idle", [False, True])
def test_a_links_queues_give_way_only_while_it_carries_a_backup(lend_idle):
    rig = Rig(links="A-B A-C C-B")
    tables = Tables(rig, lend_idle=lend_idle)
    terms = {"price_per_gbit": 9, "match": {"protocol": "udp"}}
    dear = rig.connect("AC", 18, min_bandwidth=11 * G, **terms)
    cheap = rig.connect("AC", 10, min_bandwidth=2 * G, price_per_gbit=0.001, path=["A", "C"])

    def queues():
        port, found = rig.topology.link("A-C").port_at("A"), tables.wanted()["A"].queues
        own = (x for key, x in found.items() if key.port == port and x.connection_id)
        return {x.connection_id: (x.rate_bps / G, x.ceiling_bps / G, x.borrows_last) for x in own}

    plain = {cheap: (2, 10 * lend_idle, False), dear: (18, 0, False)}
    assert queues() == plain
    later = {"start_at": rig.now + 500, "duration_s": 9, "match": {"protocol": "tcp"}}
    rig.connect("AB", 1, protected=True, **later)
    assert queues() == plain, "a booking needs no switch yet"
    safe = rig.connect("AB", 6, min_bandwidth=3 * G, protected=True)
    assert queues() == {
        cheap: (2, 10 * lend_idle, lend_idle),
        dear: (11, 18, False),
        safe: (3, 6, True),
    }
    rig.controller.release(safe)
    assert queues() == plain


def test_a_throttle_waits_for_no_switch_of_the_backup():
    rig = Rig(links="A-B A-C C-B")
    Tables(rig)
    safe = rig.connect("AB", 10, min_bandwidth=G, price_per_gbit=0.001, protected=True)
    rig.set_links(unreachable="A-C C-B")
    rig.connect("AB", 15, price_per_gbit=9, match={"protocol": "udp"})
    assert rig.placed(safe) == ("AB", 5)
