"""The calendar, maintenance and reloads, in a browser whose zone is not the controller's."""

import json
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.web.browsing import controller_on, token
from tests.web.test_tokens import sign_in, write_tokens

ZONE = ZoneInfo("Europe/Oslo")
GRANTS = [
    {"name": "noc", "role": "operator"},
    {"name": "wall", "role": "read-only"},
    {"name": "beta", "role": "tenant"},
]
TRIANGLE = ["A-B", "A-C", "B-C"]
GOLD = "gold: {min_share: 1, price_per_gbit: 1}\n"
MARKUP = "<b>works</b>"


def topology_of(links):
    ends = [link.split("-") for link in links]
    return {
        "nodes": [{"id": node} for node in dict.fromkeys(x for pair in ends for x in pair)],
        "links": [{"source": a, "target": b, "capacity": "10Gbps"} for a, b in ends],
    }


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calendar")
    (classes := folder / "classes.yaml").write_text(GOLD)
    settings = {"tokens": write_tokens(folder, GRANTS), "service_classes": classes}
    with controller_on(folder, topology_of([*TRIANGLE, "C-D"]), **settings) as running:
        yield running


@pytest.fixture
def open_as(visit, controller):
    def opened(name, address, **options):
        tab = visit(f"{controller.url}/#{address}", timezone_id=ZONE.key, **options)
        sign_in(tab, token(name))
        return tab

    return opened


def at(day, hour):
    """A local time, on a date or so many days from today."""
    if not isinstance(day, date):
        day = datetime.now(ZONE).date() + timedelta(days=day)
    return datetime.combine(day, time(hour), ZONE).timestamp()


def book(client, link, rate, start, **terms):
    return client.request(*link.split("-"), rate, start_at=start, duration_s=3600, **terms)


def expect_row(tab, link, filled, columns=7):
    cells = tab.row(link).get_by_role("cell")
    expect(cells).to_have_text([filled.get(column, "") for column in range(columns)])


def test_each_role_sees_its_part_of_the_calendar(open_as, noc):
    book(noc, "A-B", "9G", at(2, 0), name="first hour")
    book(noc, "A-B", "50M", at(4, 23), name="last hour", tenant="beta", service_class="gold")
    book(noc, "C-D", "2G", at(3, 12), name="<i>cut off</i>")
    noc.announce_maintenance(links=["C-D"], start_at=at(3, 11), duration_s=7200, name=MARKUP)

    tab = open_as("wall", "calendar")
    expect(tab.listed).to_have_text(["C-D", "A-B"])
    expect_row(tab, "A-B", {2: "90%", 4: "<1%"})
    expect_row(tab, "C-D", {3: "20%M!"})
    expect(tab.row("C-D").get_by_role("img")).to_have_accessible_name("maintenance, 1 at risk")
    expect(tab.button("Announce a window")).to_have_count(0)
    tab.row("C-D").click()
    expect(tab.details.locator("rect.maintenance")).to_have_count(1)
    tab.region("At risk").get_by_role("link", name="<i>cut off</i>").click()
    expect(tab.details).to_contain_text(f"It has no way around maintenance ({MARKUP})")
    tab.details.get_by_role("link", name=MARKUP).click()
    expect(tab.details).to_contain_text("11:00, in")
    expect(tab.details.get_by_role("button")).to_have_count(0)
    tab.button("24 hours").click()
    expect(tab.region("Calendar")).to_contain_text("Nothing is guaranteed on any link")
    tab.button("All links").click()
    expect_row(tab, "B-C", {}, columns=24)

    tab = open_as("beta", "calendar", color_scheme="dark", viewport={"width": 320, "height": 800})
    expect_row(tab, "A-B", {4: "<1%"})
    expect_row(tab, "C-D", {3: "M"})
    expect(tab.region("At risk")).to_contain_text("No connection in these 7 days")
    expect(tab.button("Announce a window")).to_have_count(0)
    tab.link("Order").click()
    expect(tab.field("Name")).to_be_visible()
    expect(tab.field("Tenant")).to_have_count(0)


def test_columns_stay_local_days_when_the_clocks_change(open_as, noc):
    days = (datetime.now(ZONE).date() + timedelta(days=n) for n in range(3, 300))
    change = next(x for x in days if at(x + timedelta(days=1), 0) - at(x, 0) != 86_400)
    after = change + timedelta(days=1)
    for link, hour in (("A-B", 0), ("B-C", 23)):
        book(noc, link, "5G", at(after, hour))
    tab = open_as("wall", "links")
    then = {"time": at(change - timedelta(days=2), 12)}
    tab.page.route("**/v1/status", lambda route: route.fulfill(json=route.fetch().json() | then))

    tab.link("Calendar").click()

    expect_row(tab, "A-B", {3: "50%"})
    expect_row(tab, "B-C", {3: "50%"})
    tab.page.unroute_all(behavior="ignoreErrors")


def test_an_operator_previews_announces_and_cancels_a_window(open_as, noc):
    book(noc, "A-B", "1G", at(2, 3), name="mover")
    book(noc, "C-D", "1G", at(2, 3), name="stuck")
    phone = {"color_scheme": "dark", "viewport": {"width": 320, "height": 800}}
    tab = open_as("noc", "calendar?link=A-B", failures=[422], **phone)
    tab.button("Announce a window").click()
    tab.fill({"Nodes": ["D"], "Start at": "2030-10-27T02:30", "Duration": "1.5 hours"})
    tab.button("Preview").click()
    expect(tab.verdict).to_contain_text("that hour comes twice")
    expect(tab.field("Start at")).to_be_focused()

    tab.fill({"Start at": f"{datetime.fromtimestamp(at(2, 3), ZONE):%Y-%m-%dT%H:%M}"})
    tab.button("Preview").click()
    expect(tab.field("Moved")).to_contain_text("moverbookingto A – C – B")
    expect(tab.field("At risk, with no way around")).to_contain_text("stuck")
    assert tab.drawn("edge.chosen") == {"A-B", "C-D"}
    assert not noc.maintenance()
    tab.fill({"Name": MARKUP})
    expect(tab.button("Announce")).to_be_disabled()
    tab.button("Preview").click()
    tab.button("Announce").click()

    expect(tab.details.get_by_role("heading")).to_have_text(MARKUP)
    (made,) = noc.maintenance()
    assert (made["links"], made["nodes"]) == (["A-B"], ["D"])
    assert (made["start_at"], made["duration_s"]) == (at(2, 3), 5400)
    expect_row(tab, "C-D", {2: "10%M!"})
    tab.button("Announce a window").click()
    tab.region("Maintenance").get_by_role("link", name=MARKUP).click()
    tab.expect_accessible()  # With the marks, the lists, the form and a window's details.

    tab.confirm("Cancel the window")
    expect(tab.region("Maintenance")).to_contain_text("No window is planned.")
    assert not noc.maintenance()


def test_a_link_in_maintenance_is_marked_and_blocks_an_order_for_a_tenant(open_as, noc):
    key = noc.announce_maintenance(links=["C-D"], duration_s=3600)["id"]
    tab = open_as("noc", "links", failures=[409])
    expect(tab.row("C-D")).to_contain_text("in maintenance")
    assert tab.drawn("edge.maintenance") == {"C-D"}

    tab.link("Request").click()
    tab.fill({"Source": "A", "Destination": "D", "Bandwidth": "1", "Duration": "60"})
    tab.fill({"Service class": "gold", "Tenant": "beta"})
    tab.button("Preview").click()
    expect(tab.details).to_contain_text(f"maintenance window {key} on C-D, from now")

    tab.fill({"Destination": "B"})
    tab.button("Preview").click()
    tab.button("Submit").click()
    expect(tab.verdict).to_contain_text("Done")
    assert [each["tenant"] for each in noc.connections()] == ["beta"]


def test_an_open_page_follows_reloads(open_as, noc, controller):
    def reload(topology):
        (controller.folder / "topology.json").write_text(json.dumps(topology))
        noc.reload(force=True)
        tab.poll_now()

    def expect_options(label, texts):
        expect(tab.field(label).get_by_role("option")).to_have_text(texts)

    key = noc.request("C", "D", "1G")["id"]
    tab = open_as("noc", "request?link=C-D", failures=[404, 422])
    tab.fill({"Source": "A", "Destination": "D"})
    expect(tab.details).to_contain_text("No bookings to come")

    reload(smaller := topology_of(TRIANGLE))
    expect(tab.details).to_contain_text("There is no such link.")
    expect_options("Source", ["Choose…", "A", "B", "C"])
    expect(tab.field("Destination").locator(":checked")).to_have_text("D (not available)")
    assert tab.drawn("*") == {"A", "B", "C", *TRIANGLE}

    # No link changes this time.
    smaller["nodes"][0]["ports"] = [{"name": "shop", "port": 40, "prefixes": ["192.0.2.0/24"]}]
    (controller.folder / "classes.yaml").write_text(GOLD + GOLD.replace("gold", "tin"))
    reload(smaller)
    expect_options("Source port", ["Default", "shop"])
    expect(tab.field("Service class")).to_contain_text("tin")

    reload(topology_of([*TRIANGLE, "C-D", *(f"D-n{number}" for number in range(50))]))
    expect(tab.field("Destination").locator(":checked")).to_have_text("D")
    tab.poll_now()
    expect(tab.details).to_contain_text("No bookings to come")
    tab.go(f"calendar?rows=all&connection={key}")
    expect(tab.details).to_contain_text("dropped in a reload of the network by noc")
    expect(tab.listed).to_have_count(50)
    tab.button("Next").click()
    expect(tab.listed).to_have_text([f"D-n{number}" for number in range(46, 50)])
    reload(topology_of([*TRIANGLE, "C-D"]))
    tab.link("Links").click()
    expect(tab.listed).to_have_text([*TRIANGLE, "C-D"])
