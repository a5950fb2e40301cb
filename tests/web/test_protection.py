"""Protection, delay, what needs attention, and what a failure would do."""

import time

import pytest
from playwright.sync_api import expect

from provisioner_app.client import Client
from tests.web.browsing import controller_on

DUCT = "duct <b>7</b>: east"
LINKS = {"A-B": 1, "A-C": 2, "B-C": 3, "C-D": 4}  # With their delays.
TOPOLOGY = {
    "nodes": ["A", "B", "C", "D"],
    "links": [
        {"source": link[0], "target": link[2], "capacity": "10G", "delay_ms": delay_ms}
        | {"risk_groups": [DUCT] if link in ("B-C", "C-D") else []}
        for link, delay_ms in LINKS.items()
    ],
}


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    with controller_on(tmp_path_factory.mktemp("protection"), TOPOLOGY) as running:
        yield running


@pytest.fixture
def client(controller):
    client = Client(controller.url)
    yield client
    for connection in list(client.connections()):
        client.release(connection["id"])
    for window in client.maintenance():
        client.cancel_maintenance(window["id"])
    client.drain("C-D", undo=True)


def test_a_protected_order_is_refused_with_reasons_and_then_drawn_with_its_backup(visit, client):
    tab = visit(f"{client.url}/#request", failures=[409])
    tab.page.get_by_text("Path constraints").click()
    tab.fill({"Source": "A", "Destination": "D", "Bandwidth": "2", "Most delay in ms": "5"})
    tab.button("Preview").click()
    expect(tab.details).to_contain_text("In the way: its limit on delay")
    tab.field("Protected").check()
    tab.fill({"Most delay in ms": "20"})
    tab.button("Preview").click()
    expect(tab.details).to_contain_text("In the way: no backup")

    tab.fill({"Destination": "B", "Name": "safe"})
    tab.button("Preview").click()
    expect(tab.region("Offer")).to_contain_text("BackupA – C – B")
    assert (tab.drawn("edge.chosen"), tab.drawn("edge.backup")) == ({"A-B"}, {"A-C", "B-C"})
    tab.button("Submit").click()
    tab.verdict.get_by_role("link").click()
    expect(tab.details).to_contain_text("1 ms one way; 5 ms on the backup; at most 20 ms")
    expect(tab.details.get_by_text("protected", exact=True)).to_be_visible()
    expect(tab.field("Legend")).to_contain_text("backup")
    assert tab.drawn("edge.backup") == {"A-C", "B-C"}

    tab.go("calendar?link=A-C")
    expect(tab.details).to_contain_text("Backups1, of which one failure could need 2 Gbit/s")
    expect(tab.details.locator("rect.claimed")).to_have_count(1)
    tab.button("Announce a window").click()
    tab.fill({"Start at": "tomorrow 9:00", "Duration": "2h30m"})
    tab.button("Preview").click()
    expect(tab.field("Unprotected while it lasts")).to_contain_text("safe")


def test_the_page_leads_with_what_needs_attention(visit, client):
    client.request("A", "B", "1G", name="bare", protected=True)
    client.request("C", "D", "1G", name="stuck")
    client.request("A", "D", "1G", name="booked", start_at=time.time() + 3600)
    client.drain("C-D")
    client.announce_maintenance(links=["B-C"], duration_s=60)
    tab = visit(client.url, color_scheme="dark", viewport={"width": 320, "height": 800})
    kinds = tab.region("Needs attention").get_by_role("listitem")
    summaries = [each["summary"] for each in client.status()["attention"]]
    expect(kinds.locator("b")).to_have_text(summaries)

    for word, name in (("booking", "booked"), ("protect", "bare")):
        kinds.get_by_role("link", name=word).click()
        expect(tab.listed).to_have_text([name])
    tab.row("bare").click()
    expect(tab.details).to_contain_text("Protection is not billed meanwhile.")
    assert not tab.drawn("edge.backup")
    tab.expect_accessible()
    kinds.get_by_role("link", name="C-D").click()
    expect(tab.details).to_contain_text("It still carries 1 connection")


def test_failures_are_listed_worst_first_and_drawn(visit, client):
    client.request("A", "B", "2G", name="safe", protected=True, price_per_gbit=5)
    client.request("C", "D", "3G", name="lone", price_per_gbit=100)
    client.request("A", "C", "10G", name="soft", min_bandwidth="1G", price_per_gbit=1, max_hops=1)
    tab = visit(f"{client.url}/#links")
    tab.field("Search links and ports").fill("DUCT")
    expect(tab.listed).to_have_text(["C-D", "B-C"])
    expect(tab.row("B-C")).to_contain_text(f"3 ms · {DUCT}")
    tab.row("B-C").click()
    tab.details.get_by_role("link", name=DUCT).click()
    expect(tab.field("Dropped")).to_contain_text("lone")
    assert tab.drawn("edge.failed") == {"B-C", "C-D"}

    tab.link("Risks").click()
    tab.button("Links").click()
    expect(tab.listed).to_have_text(["Link C-D", "Link A-C", "Link A-B", "Link B-C"])
    expect(tab.row("Link C-D")).to_contain_text("1 dropped300/s")
    tab.row("Link A-B").click()
    expect(tab.field("Moved")).to_contain_text("fails over to A – C – B")
    expect(tab.field("Throttled")).to_contain_text("10 → 8 Gbit/s")
    assert (tab.drawn("edge.failed"), tab.drawn("edge.chosen")) == ({"A-B"}, {"A-C", "B-C"})

    # It is too much work for every round, so it waits to be asked.
    asked = sum("/v1/risks" in each.url for each in tab.requests)
    client.request("B", "C", "1G", name="new", path=["B", "C"], price_per_gbit=1000)
    tab.poll_now()
    expect(tab.region("Who")).to_contain_text("4 at full rate")
    assert sum("/v1/risks" in each.url for each in tab.requests) == asked
    tab.button("Assess again").click()
    expect(tab.listed.first).to_have_text("Link B-C")

    # On a large network the controller's time runs out. With next to none, it does so here.
    hurried = "&wait_s=1e-9"
    tab.page.route("**/v1/risks?*node", lambda x: x.continue_(url=x.request.url + hurried))
    tab.button("Nodes").click()
    expect(tab.region("Risks")).to_contain_text("a worse one may be among the rest")
    tab.button("Assess the rest").click()
    expect(tab.button("Assess again")).to_be_visible()
    expect(tab.region("Risks")).not_to_contain_text("not assessed")
    assert any(each.url.endswith("node&resume=true") for each in tab.requests)
