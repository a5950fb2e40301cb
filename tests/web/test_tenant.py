"""A tenant's own page: availability, quotes, its quota and its bill."""

import csv
import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from tests.support.waiting import wait_for
from tests.web.browsing import controller_on, token
from tests.web.test_calendar import TRIANGLE, ZONE, at, topology_of
from tests.web.test_tokens import sign_in, write_tokens

QUOTA = {"max_bandwidth": "16G", "max_connections": 4}
GRANTS = [
    {"name": "noc", "role": "operator"},
    {"name": "acme", "role": "tenant", "classes": ["silver"], **QUOTA},
]
PHONE = {"color_scheme": "dark", "viewport": {"width": 320, "height": 800}}


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tenant")
    (classes := folder / "classes.yaml").write_text("silver: {min_share: 0.5, price_per_gbit: 10}")
    settings = {"tokens": write_tokens(folder, GRANTS), "service_classes": classes}
    with controller_on(folder, topology_of([*TRIANGLE, "C-D"]), **settings) as running:
        yield running


def figure(text):
    return float(text.replace(",", ""))


def quoted(tab, row):
    cells = tab.region("Quote").get_by_role("row", name=row).get_by_role("cell")
    expect(cells).to_have_count(2)
    return [figure(text) for text in cells.all_inner_texts()]


@pytest.mark.slow
def test_from_signing_in_through_a_quote_and_a_booking_to_a_bill_within_it(visit, controller, noc):
    name = '=SUM(1), "<b>"'
    # This leaves room for only part of the rate, so that the bill is at neither end of the quote.
    noc.request("C", "D", "4G", price_per_gbit=1000, match={"protocol": "udp"})
    tab = visit(controller.url, timezone_id=ZONE.key, failures=[404])
    sign_in(tab, token("acme"))
    expect(tab.region("Your bill this month")).to_contain_text("0.00")
    tab.link("Order").click()
    tab.page.get_by_text("Booking or transfer").click()
    tab.fill({"Source": "C", "Destination": "D", "Bandwidth": "8", "Service class": "silver"})
    tab.fill({"Name": name, "Duration": "0:04", "Start at": "in 5s"})
    tab.button("Get a quote").click()
    expect(tab.verdict).to_contain_text("could be hours or minutes")
    expect(tab.field("Duration")).to_be_focused()
    tab.fill({"Duration": "0:00:04"})
    expect(tab.field("Duration")).to_have_accessible_description("Read as 4 s")

    tab.button("Get a quote").click()
    assert quoted(tab, "Per second") == [40, 80]
    least, most = quoted(tab, "In all")
    assert 0 < least <= 160 and most == 320
    tab.button("Order").click()
    expect(tab.verdict).to_contain_text(f"Done: {name}.")

    (order,) = (each for each in tab.requests if each.url.endswith("/v1/connections"))
    previewed = [each for each in tab.requests if "dry_run" in each.url][-1]
    assert order.post_data_json["start_at"] == previewed.post_data_json["start_at"]
    wait_for(lambda: len(list(noc.connections())) == 1, "the booking to end")
    (used,), _ = noc.usage(tenant="acme")
    tab.link("Bill").click()
    tab.button("All time").click()
    expect(tab.row(name)).to_contain_text("throttled for")
    expect(tab.page.locator(".total b")).to_have_text(f"{used['revenue']:.2f}")
    billed = figure(tab.page.locator(".total b").inner_text())
    assert least < billed < most

    with tab.page.expect_download() as download:
        tab.button("Download CSV").click()
    assert re.fullmatch(r"bill-[0-9-]+\.csv", download.value.suggested_filename)
    (row,) = csv.DictReader(download.value.path().read_text().splitlines())
    assert (row["name"], row["tenant"]) == (f"'{name}", "acme")
    assert float(row["revenue"]) == pytest.approx(billed, abs=0.005)

    tab.row(name).click()
    expect(tab.details).to_contain_text(f"cost {billed:.2f}")
    expect(tab.page.locator("body")).not_to_contain_text(re.compile("earn|crunch", re.I))

    tab.button("Other").click()
    tab.fill({"From": "2d ago", "Up to": "3d ago"})
    tab.button("Show").click()
    expect(tab.field("Up to")).to_have_accessible_description("that is not after the start")
    tab.fill({"Up to": "1h ago"})
    tab.button("Show").click()
    expect(tab.region("Bill")).to_contain_text("Nothing was billed in this period.")


def test_a_phone_books_a_day_that_has_room_and_sees_its_quota_and_a_new_quote(
    visit, controller, noc
):
    for day, rate in ((2, "7G"), (3, "10G")):
        noc.request("C", "D", rate, start_at=at(day, 12), duration_s=60, match={"protocol": "tcp"})
    noc.request("A", "B", "2G", service_class="silver", tenant="acme", name="running")
    tab = visit(f"{controller.url}/#availability", timezone_id=ZONE.key, failures=[404], **PHONE)
    sign_in(tab, token("acme"))
    tab.fill({"Source": "A", "Destination": "D"})
    days = tab.field("Availability").locator("tbody tr")
    free = ["10 Gbit/s"] * 2 + ["3 Gbit/s", "nothing"] + ["10 Gbit/s"] * 3
    expect(days.locator("td:nth-child(2)")).to_have_text(free)
    tab.expect_accessible()

    days.nth(2).get_by_role("button").click()
    day = f"{datetime.fromtimestamp(at(2, 0), ZONE):%Y-%m-%d}"
    expect(tab.field("Start at")).to_have_value(f"{day} 00:00")
    tab.fill({"Bandwidth": "6", "Service class": "silver", "Name": "later"})
    tab.button("Get a quote").click()
    before = quoted(tab, "Per second")
    tab.expect_accessible()
    tab.button("Order").click()
    quota = tab.region("Your quota")
    expect(quota).to_contain_text("2 of 16 Gbit/s; 8 Gbit/s with bookings")
    expect(quota).to_contain_text("1 of 4 connections; 2 with bookings")
    (made,) = (each for each in noc.connections() if each["name"] == "later")
    assert (made["starts_at"], made["expires_at"]) == (at(2, 0), at(3, 0))

    tab.verdict.get_by_role("link").click()
    tab.button("Change").click()
    tab.fill({"Bandwidth": "3", "Duration": "90m"})
    tab.button("Get a quote").click()
    assert quoted(tab, "Per second") == pytest.approx([x / 2 for x in before], abs=0.01)
    tab.button("Accept").click()
    expect(tab.verdict).to_contain_text("Done")
    assert noc.connection(made["id"])["duration_s"] == 5400

    tab.go("bill?period=typed")
    expect(tab.row("running")).to_be_visible()
    tab.expect_accessible()
