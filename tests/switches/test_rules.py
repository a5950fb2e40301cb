"""The rule builder, by tracing packets through its tables; and the steps between two of them."""

import pytest

from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import Traits
from tests.control.rig import G, Rig
from tests.support.packets import Packet, deliver

ABD = ("A", "B", "D")


def tables_of(rig, **options):
    builder = RuleBuilder(rig.topology, **options)
    return {node: builder.whole_switch(node, rig.state.records_at(node)) for node in "ABCD"}


@pytest.mark.parametrize("enforcement", ["queues", "meters"])
@pytest.mark.parametrize(
    ("packet", "gbps"),
    [
        (Packet("A", "D"), 1),
        (Packet("D", "A", "udp", 80), 1),
        (Packet("A", "D", "tcp", 22), 2),
        (Packet("D", "A", "tcp", 22), 2),
        (Packet("A", "D", "tcp", 80), 3),
        (Packet("D", "A", "tcp", 40000, source_port=80), 3),
        (Packet("D", "A", "tcp", 80), 4),
        (Packet("D", "A", "tcp", 80, source_port=80), 4),
        (Packet("A", "D", "tcp", 80, vlan=100), 5),
        (Packet("D", "A", "arp", vlan=100), 5),
        (Packet("A", "D", vlan=1), None),  # A host cannot borrow a connection by its tag.
        (Packet("A", "B"), None),
        (Packet("A", "C", "arp"), None),
    ],
)
def test_a_packet_takes_the_most_specific_connection(enforcement, packet, gbps):
    rig = Rig()
    rig.connect("AD", 1)
    rig.connect("AD", 2, match={"protocol": "tcp"})
    rig.connect("AD", 3, match={"protocol": "tcp", "port": 80})
    rig.connect("DA", 4, match={"protocol": "tcp", "port": 80})
    rig.connect("AD", 5, match={"vlan": 100})

    trip = deliver(rig.topology, tables_of(rig, enforcement=enforcement), packet)

    assert trip == (gbps and (ABD if packet.source == "A" else ABD[::-1], {gbps * G}))


@pytest.mark.parametrize(
    ("enforcement", "has_meters", "limits"),
    [("queues", True, {64_000, 10**7}), ("meters", True, {64_000}), ("queues", False, {G})],
)
def test_arp_is_metered_and_passes_a_connections_queue_by(enforcement, has_meters, limits):
    rig = Rig()
    rig.connect("AD", 1)
    traits = Traits(control_meters=has_meters)
    tables = tables_of(rig, enforcement=enforcement, traits=lambda _: traits)
    assert deliver(rig.topology, tables, Packet("A", "D", "arp")) == (ABD, limits)


@pytest.mark.parametrize(("enforcement", "floor"), [("queues", 12_000), ("meters", 1000)])
def test_a_tiny_rate_never_becomes_zero_which_means_no_limit(enforcement, floor):
    rig = Rig()
    rig.connect("AD", 1)
    tables = tables_of(rig, enforcement=enforcement, rate_scale=1e-12)
    assert deliver(rig.topology, tables, Packet("A", "D")) == (ABD, {floor})


def test_a_throttle_touches_no_flow_and_is_made_before_its_reverse_is():
    rig = Rig()
    connection = rig.connect("AD", 10)
    before = tables_of(rig)["B"]
    rig.amend(connection, bandwidth=5 * G)
    after = tables_of(rig)["B"]

    down, up = Difference.between(before, after, [1]), Difference.between(after, before, [1])

    assert down.counts() == up.counts() == {("queue", "corrected"): 2}
    assert down.needs_confirmation and not up.needs_confirmation


def test_a_move_lays_the_new_path_beside_the_old():
    rig = Rig(links="A-B B-C C-D B-D")
    connection = rig.connect("AD", 10)
    before = tables_of(rig)
    rig.amend(connection, path=list("ABCD"))
    steps = {n: Difference.between(before[n], want, [1]) for n, want in tables_of(rig).items()}

    for node, step in steps.items():
        before[node].queues |= step.queues.add
        before[node].flows |= step.inner
    assert deliver(rig.topology, before, Packet("A", "D"))[0] == ABD
    before["A"].flows |= steps["A"].redirected
    assert deliver(rig.topology, before, Packet("A", "D"))[0] == tuple("ABCD")
    assert deliver(rig.topology, before, Packet("D", "A"))[0] == ABD[::-1]


@pytest.mark.parametrize(
    ("options", "least_gbps", "burst_bits"),
    [
        ({}, 1, 10**7),
        ({"lend_idle": True}, 1, 10**8),
        ({"lend_idle": True}, 0.001, 6 * 10**7),  # 60 s at its rate, which is all that Linux keeps.
        ({"enforcement": "meters"}, 1, 25 * 10**7),
    ],
)
def test_a_throttled_connections_burst_follows_the_most_that_it_may_send(
    options, least_gbps, burst_bits
):
    rig = Rig(links="A-B B-C C-D")
    cheap = rig.connect("AB", 10, min_bandwidth=round(least_gbps * G), price_per_gbit=1)
    rig.connect("AB", 20 - least_gbps, price_per_gbit=9, match={"protocol": "udp"})
    rules = tables_of(rig, **options)["A"]
    limits = rules.queues.values() or rules.meters.values()
    own = (each for each in limits if each.connection_id == cheap and each.rate_bps > 64_000)
    assert [each.burst_kbit * 1000 for each in own] == [burst_bits]
