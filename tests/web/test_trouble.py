"""What the page says of real switches in trouble, and of a standby."""

import re
import time
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.support.etcd import Etcd
from tests.support.lab import Lab, topology_of
from tests.support.waiting import wait_for
from tests.web.browsing import EXAMPLE, Tab, chromium, controller_on


def test_a_standby_says_so_and_points_to_the_leader(tmp_path):
    with Etcd(tmp_path) as etcd:
        settings = {"store": etcd.location("web"), "lease_s": 30}
        with controller_on(tmp_path, EXAMPLE["topology"], **settings) as leader:
            wait_for(lambda: leader.post(**EXAMPLE["connections"][0]).ok, "a leader")
            with (
                controller_on(tmp_path, EXAMPLE["topology"], **settings) as standby,
                chromium() as browser,
                closing(Tab(browser, standby.url)) as tab,
            ):
                notice = tab.page.get_by_role("status")
                expect(notice).to_contain_text("This controller is a standby")
                expect(notice.get_by_role("link")).to_have_attribute("href", leader.url)
                expect(tab.region("Crunch")).to_contain_text("Not known here")
                tab.row("C1").click()
                expect(tab.details).to_contain_text("A – B – C – D – E")
                expect(tab.button("Release")).to_have_count(0)


@pytest.mark.lab
@pytest.mark.soak
def test_measured_rates_a_bypassed_queue_and_a_cut_link():
    with Lab(topology_of("A-B B-C"), classifier=False) as lab:
        if "userspace datapath" not in lab.output():
            pytest.skip("on the kernel datapath queues work without the classifier")
        controller = lab.start_controller(stats_interval_s=0.5, link_hold_s=0)
        controller.connect("A", "C", "2Gbps", name="leaky")
        lab.flow("A", "C", udp_bps=12e6)  # 12 Gbit/s in the ledger's scale.
        with (
            lab.namespace.entered(),
            chromium() as browser,
            closing(Tab(browser, controller.url)) as tab,
        ):
            expect(tab.page.get_by_role("banner")).to_contain_text("3 of 3 switches ready")
            expect(tab.row("leaky")).to_contain_text("not enforced")
            tab.page.get_by_text("4 problems:").click()  # And no classifier, on three switches.
            tab.link("connection 1").click()
            expect(tab.details).to_contain_text("Its packets bypass its limit")
            expect(tab.details).to_contain_text(re.compile(r"Measured1[0-3](\.\d)?\sGbit/s"))
            assert tab.drawn("edge.light") == {"A-B", "B-C"}
            tab.button("Measured").click()
            wait_for(lambda: tab.drawn("edge.busy") == {"A-B", "B-C"}, "the measured load")

            lab.cut("B-C")

            expect(tab.region("Where")).to_contain_text("1 down")
            assert tab.drawn("edge.down") == {"B-C"}
            tab.region("Needs attention").get_by_role("link", name="path").click()
            expect(tab.row("leaky")).to_contain_text("waiting")
            expect(tab.details).to_contain_text("none yet for A – C")

            with lab.detached("C"):
                expect(tab.page.locator(".problems")).to_contain_text(
                    "Switch disconnected (node C)"
                )
                assert tab.drawn("node.unreachable") == {"C"}


@pytest.mark.lab
@pytest.mark.soak
def test_a_connection_shows_that_its_port_is_down_until_it_is_back():
    with Lab(topology_of("A-B B-C")) as lab:
        controller = lab.start_controller(link_hold_s=0)
        controller.connect("A", "C", "20Gbps", name="hit", service_class="elastic")
        controller.connect("A", "B", "2Gbps", name="spared", price_per_gbit=100)
        controller.connect(
            "B", "C", "1Gbps", name="booked", start_at=time.time() + 3600, duration_s=60
        )
        edge_of_c = "s3-eth1"
        with (
            lab.namespace.entered(),
            chromium() as browser,
            closing(Tab(browser, controller.url)) as tab,
        ):
            tab.link("hit").click()
            badge = tab.details.get_by_text("port down", exact=True)

            lab.run("ip", "link", "set", edge_of_c, "down")

            expect(tab.row("hit")).to_contain_text("port down")
            expect(tab.row("spared")).not_to_contain_text("port down")
            expect(tab.details).to_contain_text("The port at C is down")
            expect(tab.details).to_contain_text("is still billed")
            expect(tab.page.locator(".problems")).to_contain_text("Port down (node C)")
            expect(badge).to_be_visible()
            name_cell = tab.row("hit").get_by_role("cell").first
            assert name_cell.evaluate("cell => cell.scrollWidth <= cell.clientWidth")
            tab.link("booked").click()
            expect(tab.details).to_contain_text("The port at C is down. The booking is kept.")

            lab.run("ip", "link", "set", edge_of_c, "up")

            expect(tab.row("hit")).not_to_contain_text("port down")
            expect(tab.details).not_to_contain_text("is down")
            expect(badge).to_have_count(0)


@pytest.mark.lab
@pytest.mark.soak
def test_a_protected_connection_shows_its_failover_and_its_new_backup():
    with Lab(topology_of("A-B B-C A-C")) as lab:
        controller = lab.start_controller(link_hold_s=0)
        controller.connect("A", "B", "2Gbps", name="safe", protected=True)
        with (
            lab.namespace.entered(),
            chromium() as browser,
            closing(Tab(browser, controller.url)) as tab,
        ):
            tab.link("safe").click()

            lab.cut("A-B")

            expect(tab.row("safe")).to_contain_text("on its backup")
            expect(tab.region("Needs attention")).to_contain_text("has no backup")
            expect(tab.details).to_contain_text("Its path failed, and it runs on its backup.")
            assert (tab.drawn("edge.chosen"), tab.drawn("edge.backup")) == ({"A-C", "B-C"}, set())
            tab.link("Decisions").click()
            tab.listed.first.click()
            expect(tab.region("Offer")).to_contain_text("Found byfailing over to its backup")

            lab.restore("A-B")

            expect(tab.region("Needs attention")).to_have_count(0)
            tab.link("Show the connection").click()
            expect(tab.details.get_by_text("protected", exact=True)).to_be_visible()
            assert tab.drawn("edge.backup")
