"""Real packets on switches that were set up by the manual."""

import re
import signal
import socket

import pytest

from benchmarks.real_rates import remove_bursts
from tests.own_switches import traffic
from tests.own_switches.site import CONTROLLER, Site, cable, wait_for_mbps
from tests.own_switches.traffic import DROP_ALL, arp_request, drops, listener, received, sending
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def line():
    with Site("A-B B-C") as site:
        site.build()
        site.start_controller(site.topology(), stats_interval_s=0.5, reconcile_interval_s=1)
        yield site


@pytest.fixture
def site(line):
    yield line
    status = line.api.get("/v1/status").json()
    line.release_all()  # First, so that one test's failure leaves no link full for the next.
    assert status["problems"] == []
    corrected = [each for each in status["repairs"] if each["action"] != "added"]
    assert corrected == [], "it reads its rules back"


def test_arp_gets_through_floods(site):
    traffic.arp_gets_through_floods(site)


def test_fragments_keep_to_their_own_queue(site):
    traffic.fragments_keep_to_their_own_queue(site)
    site.switch["A"].sh("ovs-ofctl -O OpenFlow13 del-flows brA udp,ip_frag=yes")
    wait_for(lambda: "ct(" in site.switch["A"].sh("ovs-ofctl -O OpenFlow13 dump-flows brA"))


def test_a_throttled_queue_delays_little(site):
    site.api.connect("A", "C", "1Mbps")
    wait_for(lambda: site.can_ping("AC"), "a ping")
    before = drops(site, "A", "toB")
    with sending(site.host["A"], (site.address("C"), 9), bytes(1400), 100):
        wait_for(lambda: drops(site, "A", "toB") > before, "the queue to fill")
        queues = site.switch["A"].sh("tc -s class show dev toB")
    assert 20 <= max(map(int, re.findall(r"backlog \S+ (\d+)p", queues))) <= 30


def test_the_switches_own_frames_have_a_floor_on_a_link_that_is_full(site):
    site.api.connect("A", "B", "10Mbps")
    wait_for(lambda: site.can_ping("AB"), "a ping")
    untagged = b"\x02" * 12 + b"\x88\xb5" + bytes(986)
    far = site.switch["B"].socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    far.bind(("toA", 0x88B5))
    busy = sending(site.host["A"], (site.address("B"), 9), bytes(1400), 1100)
    with far, busy, sending(site.switch["A"], ("toB", 0), untagged, 100):
        wait_for(lambda: 220 < len(received(far, 2)) * 8 / 2 < 330, "256 kbit/s to get through")
    site.wait_for_problems()  # That flood shared LLDP's queue, so the link may have seemed one-way.


def test_icmp_errors_come_back_from_a_router_behind_the_far_end(site):
    router, server = site.host["C"], site.machine("server")
    cable(router, "lan", server, "eth0")
    router.sh(
        "ip link set lan up mtu 1200; ip address add 10.0.3.129/25 dev lan; ethtool -K lan tx off;"
        "sysctl -qw net.ipv4.ip_forward=1 net.ipv4.conf.eth0.proxy_arp=1"
    )
    server.sh(
        "ip link set eth0 up; ip address add 10.0.3.130/25 dev eth0; ethtool -K eth0 tx off;"
        "ip route add default via 10.0.3.129"
    )
    site.api.connect("A", "C", "4Mbps", match={"protocol": "tcp", "port": 5201})
    wait_for_mbps(4, site.host["A"], server, "10.0.3.130")
    assert "mtu 1200" in site.host["A"].sh("ip route get 10.0.3.130")
    assert not site.can_ping("AC")


@pytest.mark.soak
def test_queues_have_a_burst_which_those_of_earlier_releases_get_with_no_packet_lost():
    def bursts():
        classes = site.switch["A"].sh("tc class show dev toB")
        return re.findall(r"rate (\d+)Gbit ceil (\d+)Gbit burst (\w+) cburst (\w+)", classes)

    def leaves():
        return re.findall(r"leaf (\w+)", site.switch["A"].sh("tc class show dev toB"))

    with Site("A-B") as site:
        site.build()
        site.start_controller(site.topology("20G"))
        site.api.connect("A", "B", "20G", min_bandwidth="1G", price_per_gbit=1)
        site.api.connect("A", "B", "10G", price_per_gbit=9, match={"protocol": "udp"})
        ten_ms = ("10", "10", "12500000b", "12500000b")
        assert bursts().count(ten_ms) == 2
        wait_for(lambda: site.can_ping("AB") and len(leaves()) == 4, "a ping")
        ping, before = site.host["A"].start(f"ping -i 0.02 {site.address('B')}", "ping"), leaves()

        remove_bursts(site)
        assert ten_ms not in bursts()
        site.restart_controller(lend_idle=True)

        wait_for(
            lambda: {ten_ms, ("10", "20", "25000000b", "25000000b")} <= set(bursts()), "bursts"
        )
        answered = site.host["A"].log("ping").count("icmp_seq")
        wait_for(lambda: site.host["A"].log("ping").count("icmp_seq") > answered + 5, "more pings")
        ping.send_signal(signal.SIGINT)
        numbers = [*map(int, re.findall(r"icmp_seq=(\d+)", site.host["A"].log("ping")))]
        assert numbers == [*range(1, len(numbers) + 1)]
        assert leaves() == before, "the queues were changed in place"


@pytest.mark.soak
def test_an_arp_from_the_controllers_address_starts_no_storm():
    with Site("A-B B-C A-C") as site:
        site.build()
        site.start_controller(site.topology())
        site.api.connect("A", "B", "1Mbps", match={"vlan": 100})
        frame = arp_request(CONTROLLER, "192.0.2.99", vlan=100)

        def copies(frames):
            return [each for each in received(frames, 1) if frame[6:12] == each[6:12]]

        on, off = listener(site.host["B"]), listener(site.host["C"])
        with on as on_it, off as off_it, sending(site.host["A"], ("eth0", 0), frame, 5):
            assert 1 <= len(wait_for(lambda: copies(on_it), "the ARP")) <= 10
            assert copies(off_it) == []


def test_a_meter_lets_a_jumbo_frame_through_at_a_low_rate():
    with Site("A-B") as site:
        site.build()
        for node, far in ("AB", "BA"):
            site.host[node].sh("ip link set eth0 mtu 9000")
            site.switch[node].sh(f"ip link set edge mtu 9000; ip link set to{far} mtu 9000")
        site.start_controller(site.topology(), enforcement="meters")
        site.api.connect("A", "B", "256kbps")
        wait_for(lambda: site.can_ping("AB", "-M do -s 8972"), "a jumbo ping")
        assert "burst_size=145" in site.switch["A"].sh("ovs-ofctl -O OpenFlow13 dump-meters brA")


@pytest.mark.parametrize("protocol", ["BFD", pytest.param("CFM", marks=pytest.mark.soak)])
def test_a_link_that_silently_drops_everything_is_left(protocol):
    with Site("A-B B-C A-C") as site:
        site.build(bfd=protocol == "BFD")
        for node, far, number in (("A", "B", 1), ("B", "A", 2)) if protocol == "CFM" else ():
            cfm = f"cfm_mpid={number} other_config:cfm_interval=300"
            site.switch[node].sh(f"ovs-vsctl set Interface to{far} {cfm}")
        api = site.start_controller(site.topology())
        wait_for(lambda: all(each["up"] for each in api.get("/v1/links").json()["links"]), "links")
        api.connect("A", "B", "1Mbps")
        wait_for(lambda: site.can_ping("AB"), "a ping")

        site.switch["A"].sh(DROP_ALL.format("toB"))

        site.wait_for_problems(("dead_link", "A-B"))
        wait_for(lambda: api.connections()[0]["path"] == ["A", "C", "B"], "it to move")
        wait_for(lambda: site.can_ping("AB"), "a ping")
        site.switch["A"].sh("tc qdisc del dev toB clsact")
        wait_for(lambda: api.get("/v1/links/A-B").json()["up"], "the link to return")
