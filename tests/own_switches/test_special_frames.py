"""The frames that Open vSwitch takes for its own, sent by customers at every kind of end.

They are those of `process_special` in its ofproto-dpif-xlate.c, and the DHCP answers that in-band
control copies. Each is either carried unchanged, or dropped before it gets onto a link.
"""

import struct
from contextlib import contextmanager

import pytest

from provisioner_app.switches.rules.lldp import probe_frame
from tests.own_switches.port_traffic import connect, frame, where_they_arrive
from tests.own_switches.site import Site
from tests.own_switches.traffic import ipv4, listener, next_packet
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

OPEN_VSWITCH, PRIVATE, ROUTER = "002320000001", "025052bfd001", "0200000000bb"


def udp(source_port, port, payload, **options):
    datagram = struct.pack("!HHHH", source_port, port, 8 + len(payload), 0) + payload
    return ipv4("10.0.1.1", "10.0.2.1", 17, datagram, ttl=255, **options)


def bfd_down(to, in_snap=False, **options):
    """It names no session, so any session takes it."""
    packet = udp(
        49152, 3784, struct.pack("!BBBB5I", 0x20, 0x40, 3, 24, 7, 0, *[10**6] * 2, 0), **options
    )
    snap = bytes.fromhex("aaaa030000000800") + packet
    return {
        "to": to,
        "kind": len(snap) if in_snap else 0x800,
        "payload": snap if in_snap else packet,
    }


IP_FRAMES = {
    **{
        f"{name} BFD{form}": bfd_down(to, **options)
        for name, to in (("default", OPEN_VSWITCH), ("private", PRIVATE), ("routers'", ROUTER))
        for form, options in (
            ("", {}),
            (" as a first fragment", {"more_fragments": True}),
            (" in SNAP", {"in_snap": True}),
        )
    },
    "DHCP": {"kind": 0x800, "payload": udp(67, 68, bytes(40))},
}
FRAMES = IP_FRAMES | {
    "CFM": {"to": "0180c2000030", "kind": 0x8902},
    "extended CFM": {"to": "012320000030", "kind": 0x8902},
    "level 5 CFM": {"to": "0180c2000035", "kind": 0x8902},
    "LACP": {"to": "0180c2000002", "kind": 0x8809},
    "BPDU": {"to": "0180c2000000", "kind": 50, "payload": b"\x42\x42\x03" + bytes(47)},
    "LLDP": {"to": "0180c200000e", "kind": 0x88CC, "payload": probe_frame(99, 1)[14:]},
    "pause": {"to": "0180c2000001", "kind": 0x8808},
}
LAST = {"kind": 0x800, "payload": udp(9, 9, bytes(40))}
# From a port with these tags, to a port with those.
ENDS = [
    ("A", [], "B", []),
    ("A", [0], "B", []),
    ("A:shared", [], "B:shared", []),
    ("A:shared", [0], "B:shared", []),
    ("A:shared", [100], "B:shared", [200]),
    ("A:shared", [(0x88A8, 100)], "B:shared", [(0x88A8, 200)]),
    ("A:whole", [], "B:whole", []),
    ("A:whole", [7], "B:whole", [7]),
    ("A:q-in-q", [], "B:shared", [300]),
]
# Slower than the manual's, since on a busy machine that finds false faults.
SLOWLY = "bfd:min_tx=1000 bfd:min_rx=1000 bfd:mult=30"
AS_RELEASED = "remove Interface $PORT bfd bfd_local_dst_mac -- set Interface $PORT "
AS_RELEASED += "bfd:bfd_remote_dst_mac=00:23:20:00:00:01"


@contextmanager
def connected_pair(datapath="netdev", **settings):
    names = [{"name": name} for name in ("shared", "whole", "q-in-q")]
    with Site("A-B", datapath, ports={"A": names, "B": names[:2]}) as site:
        site.build(bfd=True)
        on_the_link(site, f"set Interface $PORT {SLOWLY} mtu_request=1504")
        site.bfd = site.switch["A"].sh("ovs-vsctl get Interface toB bfd").strip()
        site.start_controller(site.topology(), **settings)
        wait_for(lambda: site.api.get("/v1/links/A-B").json()["up"], "BFD", 120)
        connect(site, "A", "B")
        connect(site, "A:shared", "B:shared", vlans=("untagged", "untagged"))
        connect(site, "A:shared", "B:shared", vlans=(100, 200))
        connect(site, "A:whole", "B:whole", vlans=("all", "all"))
        connect(site, "A:q-in-q", "B:shared", vlans=("all", 300))
        yield site


@pytest.fixture(scope="module")
def pair():
    with connected_pair() as site:
        yield site


@pytest.fixture
def site(pair):
    yield pair
    on_the_link(
        pair,
        f"set Interface $PORT 'bfd={pair.bfd}' cfm_mpid=[] lldp={{}} other_config={{}}"
        " -- set Port $PORT lacp=[] -- set Bridge br$NODE stp_enable=false",
    )


def on_the_link(site, command):
    for number, (node, far) in enumerate(("AB", "BA"), 1):
        site.switch[node].sh(f"ovs-vsctl {command}", PORT=f"to{far}", NODE=node, NUMBER=str(number))


def outcome(site, port, tags, far_port, far_tags):
    """The names of the frames that arrive, and of those that get onto the link."""
    names = IP_FRAMES if port == "A" else FRAMES
    last = {far_port: (frame(*tags, **LAST), frame(*far_tags, **LAST))}
    with listener(site.switch["B"], interface="toA") as link:
        arrived = where_they_arrive(site, port, [frame(*tags, **FRAMES[n]) for n in names], last)
        link.setblocking(False)
        crossed = []
        with pytest.raises(BlockingIOError):
            while True:
                crossed.append(next_packet(link))
    assert arrived.keys() <= {far_port}, "they reach no other customer"

    def is_on_the_link(whole):
        return any(each[:12] == whole[:12] and each.endswith(whole[12:]) for each in crossed)

    return (
        {name for name in names if frame(*far_tags, **FRAMES[name]) in arrived.get(far_port, ())},
        {name for name in names if is_on_the_link(frame(**FRAMES[name]))},
    )


def bfd_flaps(site):
    return int(
        site.switch["B"].sh("ovs-vsctl get Interface toA bfd_status:flap_count").strip('"\n')
    )


@pytest.mark.parametrize(
    ("set_up", "dropped"),
    [
        pytest.param("show", ["private BFD"], id="the manual"),
        pytest.param(AS_RELEASED, ["default BFD"], id="the manual of 76927ac"),
        pytest.param(
            "remove Interface $PORT bfd bfd_remote_dst_mac",
            ["default BFD", "private BFD", "routers' BFD"],
            id="BFD to any address",
        ),
        pytest.param(
            "set Interface $PORT cfm_mpid=$NUMBER other_config:cfm_interval=60000 lldp:enable=true",
            ["private BFD", "CFM", "LLDP"],
            id="CFM and LLDP",
        ),
        pytest.param(
            "set Interface $PORT cfm_mpid=$NUMBER other_config:cfm_extended=true"
            " other_config:cfm_interval=60000 -- set Port $PORT lacp=active",
            ["private BFD", "extended CFM", "LACP"],
            id="extended CFM and LACP",
        ),
    ],
)
def test_a_frame_is_carried_unchanged_or_never_gets_onto_the_link(site, set_up, dropped):
    check_every_end(site, set_up, dropped)


def check_every_end(site, set_up, dropped):
    carried = {name for name in FRAMES if not name.startswith(tuple(dropped))}
    flaps = bfd_flaps(site)
    on_the_link(site, set_up)
    wait_for_guards(site, dropped)

    for end in ENDS:
        expected = carried & IP_FRAMES.keys() if end[0] == "A" else carried
        assert outcome(site, *end) == (expected, expected), end

    assert bfd_flaps(site) == flaps
    assert {each["kind"] for each in site.problems()} <= {"port_setup", "silent_link"}


def test_a_bpdu_does_not_reach_a_neighbour_that_runs_spanning_tree(site):
    switch = site.switch["B"]
    for port in switch.sh("ovs-vsctl list-ports brB").split():  # Or they would block for 30 s.
        switch.sh(f"ovs-vsctl set Port {port} other_config:stp-enable=false")
    switch.sh("ovs-vsctl set Bridge brB stp_enable=true")
    wait_for_guards(site, ["private BFD", "BPDU"])
    carried = {name for name in FRAMES if not name.startswith(("private", "BPDU"))}
    assert outcome(site, *ENDS[4]) == (carried, carried)


def wait_for_guards(site, dropped):
    """Until switch A says what it would do with each frame, so that none is sent too early."""

    def is_dropped(name):
        data = frame(**FRAMES[name]).hex()
        trace = site.switch["A"].sh(f"ovs-appctl ofproto/trace brA in_port=whole {data}")
        return trace.rstrip().endswith("Datapath actions: drop")

    kinds = (
        "default BFD",
        "private BFD",
        "routers' BFD",
        "CFM",
        "extended CFM",
        "LACP",
        "LLDP",
        "BPDU",
    )
    wait_for(lambda: all(is_dropped(each) == (each in dropped) for each in kinds), "the guards")
