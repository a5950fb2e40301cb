"""Bookings and transfers, in a browser whose zone is not the controller's."""

import re
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from provisioner_app.client import Client

ZONE = "Europe/Oslo"


@pytest.fixture
def client(example):
    """On the example's empty network, whose links have 20 Gbit/s."""
    client = Client(example.url)
    for key in example.ids.values():
        client.release(key)
    yield client
    client.drain("A-B", undo=True)


def typed(days, clock):
    """What a time input holds, and the moment that it means."""
    text = f"{datetime.now() + timedelta(days=days):%Y-%m-%d}T{clock}"
    return text, datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(ZONE)).timestamp()


def submit(tab):
    tab.button("Preview").click()
    expect(tab.button("Submit")).to_be_enabled()
    tab.button("Submit").click()
    expect(tab.verdict).to_contain_text("Done")
    return [each for each in tab.requests if each.method != "GET"][-1].post_data_json


def test_a_link_shows_its_bookings_against_its_capacity(visit, client):
    start = typed(2, "18:00")[1]
    client.request("A", "B", "5G")
    for name, rate, at in (("later", "2G", start + 7200), ("<i>first</i>", "10G", start)):
        terms = {"start_at": at, "duration_s": 3600, "match": {"protocol": "tcp"}}
        client.request("A", "B", rate, name=name, **terms)
    tab = visit(f"{client.url}/#links?link=A-B", timezone_id=ZONE)
    bookings = tab.region("Bookings")

    expect(bookings.get_by_role("link")).to_have_text(
        ["2 bookings to come", "<i>first</i>", "later"]
    )
    expect(bookings).to_contain_text("18:00, for 1 h")
    assert "At most 15 of 20\xa0Gbit/s" in bookings.get_by_role("img").get_attribute("aria-label")
    blocks = bookings.locator("rect.booked").evaluate_all(
        "all => all.flatMap(each => [each.y.baseVal.value, each.height.baseVal.value])"
    )
    assert blocks == pytest.approx([0.25, 0.5, 0.65, 0.1])

    tab.link("2 bookings to come").click()
    expect(tab.listed).to_have_text(["later", "<i>first</i>"])


@pytest.mark.parametrize("least", ["18G", "1G"], ids=["no room", "does not pay"])
def test_a_refusal_names_the_booking_in_its_way(visit, client, least):
    later = {"start_at": typed(2, "18:00")[1], "min_bandwidth": least, "price_per_gbit": 9}
    booking = client.request("A", "B", "20G", match={"protocol": "tcp"}, **later)
    tab = visit(f"{client.url}/#request", timezone_id=ZONE, failures=[409])
    tab.page.get_by_text("Path constraints").click()
    tab.fill({"Source": "A", "Destination": "B", "Bandwidth": "4", "Most hops": "1"})
    tab.fill({"Carries": "UDP"})
    tab.button("Preview").click()
    expect(tab.verdict).to_contain_text(f"In the way is booking {booking['id']} on A-B, from")
    expect(tab.region("Details")).to_contain_text(", 18:00")


def test_a_booking_is_made_in_local_time(visit, client):
    (start, start_s), (latest, latest_s) = typed(2, "18:00"), typed(2, "20:30")
    tab = visit(f"{client.url}/#request", timezone_id=ZONE)
    tab.page.get_by_text("Booking or transfer").click()
    tab.fill({"Source": "A", "Destination": "B", "Bandwidth": "4", "Start by": latest})
    for unclear, why in (("2030-03-31T02:30", "clocks skip"), ("2030-10-27T02:30", "twice")):
        tab.fill({"Start at": unclear})
        tab.button("Preview").click()
        expect(tab.verdict).to_contain_text(why)
        expect(tab.field("Start at")).to_be_focused()

    tab.fill({"Start at": start})
    submit(tab)

    (made,) = client.connections(state="scheduled")
    assert (made["starts_at"], made["start_by"]) == (start_s, latest_s)
    expect(tab.verdict).to_contain_text("18:00, your time")
    expect(tab.region("Who")).to_contain_text("1 scheduled")


def test_a_change_sends_only_the_times_that_were_changed(visit, client):
    start = time.time() + 3600.25  # Finer than the form can show.
    terms = {"start_at": start, "volume": "1234567891234B", "deadline": start + 7200}
    key = client.request("A", "B", "8G", **terms)["id"]
    tab = visit(f"{client.url}/#connections?connection={key}", failures=[404], timezone_id=ZONE)
    tab.button("Change").click()
    expect(tab.field("Volume")).to_have_value("1.234567891234 TB")

    tab.fill({"Name": "copy"})
    assert submit(tab) == {"name": "copy"}
    deadline, deadline_s = typed(2, "06:00")
    tab.fill({"Deadline": deadline, "Volume": "2TB"})
    assert submit(tab) == {"deadline": deadline_s, "volume": "2TB"}
    assert client.connection(key)["starts_at"] == start


def test_a_transfer_is_shown_from_its_booking_to_its_progress(visit, client):
    terms = {"start_at": time.time() + 600, "volume": "500GB", "deadline": time.time() + 3600}
    key = client.request("A", "B", "8G", name="copy", **terms)["id"]
    tab = visit(f"{client.url}/#connections?connection={key}", failures=[404])
    expect(tab.details).to_contain_text("0% of 500 GB sent")
    expect(tab.details).to_contain_text("Deadline")

    client.change(key, start_at=None)

    expect(tab.details).to_contain_text("Rate over its life")
    expect(tab.row("copy")).to_contain_text(re.compile(r"(\.\d|[1-9]0?)% of 500\sGB sent"))


@pytest.mark.soak
def test_a_booking_at_risk_is_found_by_its_notice_and_its_filter(visit, client):
    later = time.time() + 3600
    client.request("B", "C", "1G", name="safe", start_at=later)
    key = client.request("A", "B", "1G", name="risky", start_at=later, path=["A", "B"])["id"]
    client.drain("A-B")
    tab = visit(client.url)
    expect(tab.listed).to_have_text(["safe", "risky"])

    tab.button("At risk").click()
    expect(tab.listed).to_have_text(["risky"])
    tab.region("Needs attention").get_by_role("link", name=f"#{key}").click()
    expect(tab.details).to_contain_text("A link on its path is excluded")
