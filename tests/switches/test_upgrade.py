"""From the rules of each release to today's.

Each rules.jsonl is what that release made of the store beside it. Never edit it.
"""

import json
import shutil
from collections import defaultdict
from contextlib import closing
from itertools import permutations
from pathlib import Path

import pytest

from provisioner_app.control.state.state import State
from provisioner_app.formats.topology import load_topology
from provisioner_app.store import open_store
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import Flow, Limit, QueueKey, Rules, flow_key
from tests.support.packets import Packet, deliver

FROZEN = Path(__file__).parents[1] / "store" / "format-1"
TOPOLOGY = load_topology(FROZEN / "topology.json")
PACKETS = [
    Packet(*ends, protocol, *ports, vlan)
    for ends in permutations(TOPOLOGY.nodes, 2)
    for protocol in ("arp", "icmp", "tcp", "udp")
    for ports in ((80, 1), (1, 80), (5004, 1), (1, 5004))
    for vlan in (0, 1, 100)
]


def released_tables(enforcement, kept=FROZEN):
    tables = defaultdict(Rules)
    for line in (kept / "rules.jsonl").read_text().splitlines():
        own, node, kind, key, *rest = json.loads(line)
        if own == enforcement and kind == "flow":
            fields, cookie, actions, end_s = rest
            match = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
            flow = Flow(cookie, tuple(map(tuple, actions)), end_s)
            tables[node].flows[flow_key(key, **match)] = flow
        elif own == enforcement and kind == "queue":
            tables[node].queues[QueueKey(*key)] = Limit(*rest[0])
        elif own == enforcement:
            tables[node].meters[key] = Limit(*rest[0])
    return tables


def trips(tables):
    """The path of each packet, and its rate unless it is ARP, which now has its own."""
    found = {each: deliver(TOPOLOGY, tables, each) for each in PACKETS}
    return {k: trip[0] if k.protocol == "arp" else trip for k, trip in found.items() if trip}


def books_of(kept, topology, folder):
    state = State(topology, (1, 4094))
    with closing(open_store(str(shutil.copy(kept / "store.sqlite", folder)))) as store:
        state.load(store.load())
    return state


@pytest.mark.parametrize("enforcement", ["queues", "meters"])
def test_the_second_releases_flows_all_stay_and_its_queues_keep_their_rates(enforcement, tmp_path):
    kept = FROZEN.with_name("format-2")
    state = books_of(kept, load_topology(kept / "topology.yaml"), tmp_path)
    builder = RuleBuilder(state.topology, enforcement)
    for node, have in released_tables(enforcement, kept).items():
        want = builder.whole_switch(node, state.records_at(node))
        assert have.flows.items() <= want.flows.items()
        assert have.meters.items() <= want.meters.items()
        assert {k: v[:3] for k, v in have.queues.items()} == {
            k: v[:3] for k, v in want.queues.items()
        }
        assert Difference.between(have, want, []).queues.lift == want.queues, "each gets a burst"


@pytest.mark.parametrize("enforcement", ["queues", "meters"])
def test_every_packet_goes_the_same_way_before_during_and_after(enforcement, tmp_path):
    state = books_of(FROZEN, TOPOLOGY, tmp_path)
    builder, tables = RuleBuilder(TOPOLOGY, enforcement), released_tables(enforcement)
    before = trips(tables)
    paths = {"".join(trip) for packet, trip in before.items() if packet.protocol == "arp"}
    assert paths == {"AB", "BA", "ABC", "CBA", "CD", "DC", "DE", "ED"}

    for node, have in tables.items():  # Switches are put right one by one.
        want = builder.whole_switch(node, state.records_at(node))
        assert not any(dict(key.match).get("eth_type") == 0x86DD for key in want.flows)
        steps = Difference.between(have, want, [TOPOLOGY.nodes[node].edge_port])
        assert (steps.stale, steps.queues.remove, steps.meters.remove) == ({}, [], [])
        have.queues, have.meters = have.queues | want.queues, have.meters | want.meters
        for flows in (steps.inner, steps.redirected, steps.entry):
            have.flows |= flows
            assert trips(tables) == before
