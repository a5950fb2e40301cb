"""Signing in, and what each role is shown. No role's page may make a call that it is refused."""

import json
import re
import time

import pytest
from playwright.sync_api import expect

from tests.web.browsing import EXAMPLE, controller_on, token

GRANTS = [
    {"name": "noc", "role": "operator"},
    {"name": "wall", "role": "read-only"},
    {"name": "acme", "role": "tenant", "nodes": ["A", "B"], "classes": ["interactive"]},
    {"name": "beta", "role": "tenant"},
]


def write_tokens(folder, grants):
    tokens = [grant | {"token": token(grant["name"])} for grant in grants]
    (folder / "tokens.json").write_text(json.dumps({"tokens": tokens}))
    return folder / "tokens.json"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    (classes := folder / "classes.yaml").write_text("interactive: {cancellation_share: 0.25}")
    settings = {"tokens": write_tokens(folder, GRANTS), "service_classes": classes}
    with controller_on(folder, EXAMPLE["topology"], **settings) as running:
        for connection in EXAMPLE["connections"]:
            cheap = connection | {"price_per_gbit": connection["price_per_gbit"] / 1000}
            cheap["match"] = {"protocol": "tcp"}  # A tenant may not take an operator's packets.
            headers = {"Authorization": f"Bearer {token('noc')}"}
            running.call("POST", "/v1/connections", cheap, headers=headers).raise_for_status()
        yield running


def sign_in(tab, text):
    expect(tab.field("Token")).to_be_focused()
    tab.field("Token").fill(text)
    tab.page.keyboard.press("Enter")


def test_an_operator_signs_in_stays_over_a_reload_and_signs_out(visit, guarded):
    tab = visit(guarded.url, failures=[401])

    sign_in(tab, "wrong “token”")
    expect(tab.page.get_by_role("alert")).to_have_text("The controller refused that token.")
    sign_in(tab, f" {token('noc')} ")
    tab.row("C1").click()
    expect(tab.button("Release")).to_be_visible()

    tab.page.reload()
    expect(tab.page.get_by_role("banner")).to_contain_text("noc: operator")
    assert tab.page.evaluate("Object.values(sessionStorage)") == [token("noc")]
    assert tab.page.evaluate("localStorage.length") == 0
    assert not [each for each in tab.requests if token("noc") in each.url]

    tab.button("Sign out").click()
    expect(tab.field("Token")).to_be_visible()
    expect(tab.page.get_by_role("main")).not_to_contain_text("C1")
    assert tab.page.evaluate("sessionStorage.length") == 0


def test_a_read_only_token_is_offered_no_change_and_can_be_revoked(visit, guarded):
    tab = visit(f"{guarded.url}/#request?connection=1", failures=[401])
    sign_in(tab, token("wall"))

    expect(tab.region("Request")).to_contain_text("Your token is read-only.")
    expect(tab.details).to_contain_text("A – B – C – D – E")
    expect(tab.details.get_by_role("button")).to_have_count(0)
    tab.click_on_map("A-B")
    expect(tab.details).to_contain_text("Link A-B")
    expect(tab.details.get_by_role("button")).to_have_count(0)

    write_tokens(guarded.folder, [grant for grant in GRANTS if grant["name"] != "wall"])
    expect(tab.page.get_by_role("alert")).to_have_text("The controller refused that token.")
    expect(tab.details).to_have_count(0)


def test_a_tenant_sees_and_asks_for_only_its_own(visit, guarded):
    tab = visit(f"{guarded.url}/#request")
    sign_in(tab, token("acme"))

    expect(tab.field("Source").get_by_role("option")).to_have_text(["Choose…", "A", "B"])
    expect(tab.field("Price per Gbit")).to_have_count(0)
    tab.fill({"Source": "A", "Destination": "B", "Bandwidth": "2", "Name": "mine"})
    tab.fill({"Service class": "interactive", "Carries": "icmp"})
    expect(tab.field("Minimum")).to_have_count(0)  # Its class sets that.
    tab.button("Get a quote").click()
    expect(tab.region("Quote")).to_contain_text("Per second0.160.16")
    expect(tab.region("Quote")).to_contain_text("you pay until you release it")
    expect(tab.region("Throttled")).to_have_count(0)
    expect(tab.region("Money")).to_have_count(0)
    tab.button("Order").click()
    expect(tab.region("Your connections")).to_contain_text("1 at full rate")
    expect(tab.region("Earning")).to_have_count(0)

    for view in ("Connections", "History"):
        tab.link(view).click()
        expect(tab.listed).to_have_text(["mine"])
    tab.link("Your use of each link").click()
    tab.listed.first.click()
    expect(tab.details).to_contain_text("Your use10%")
    expect(tab.button("Drain")).to_have_count(0)
    tab.go("risks?failure=link:A-B")  # An address from an operator.
    expect(tab.details).to_contain_text("What you can order")
    expect(tab.listed).to_have_text(["mine"])


def test_a_tenant_is_told_what_cancelling_costs_and_then_sees_the_charge(visit, guarded):
    asked = {"source": "A", "destination": "B", "bandwidth": "1G", "service_class": "interactive"}
    asked |= {"start_at": time.time() + 86_400, "duration_s": 1000, "match": {"protocol": "udp"}}
    headers = {"Authorization": f"Bearer {token('beta')}"}
    booking = guarded.call("POST", "/v1/connections", asked, headers=headers).json()
    tab = visit(f"{guarded.url}/#connections", failures=[404])
    sign_in(tab, token("beta"))
    tab.row(f"#{booking['id']}").click()

    tab.button("Release").click()
    dialog = tab.page.get_by_role("dialog")
    expect(dialog).to_contain_text("That costs 25% of its minimum's price for the time left.")
    dialog.get_by_role("button", name="Release").click()

    expect(tab.details).to_contain_text("Charged 20.00 for booked time given back.")
    tab.link("Bill").click()
    expect(tab.row(f"#{booking['id']}")).to_contain_text(
        re.compile("booked time given back.*20.00$")
    )


def test_the_api_docs_need_no_token_and_show_every_operation(visit, guarded):
    tab = visit(f"{guarded.url}/#api")
    paths = guarded.get("/openapi.json")["paths"]

    headings = tab.page.locator(".operation > summary")
    expect(headings).to_contain_text([f"{m.upper()}{path}" for path in paths for m in paths[path]])
    for heading in headings.all():
        heading.dispatch_event("click")
    expect(tab.page.get_by_role("heading", name="Answers")).to_have_count(headings.count())
    request = tab.page.locator(".operation").first
    expect(request).to_contain_text("bandwidthnumber or string, required")
    request.get_by_text("Match", exact=True).click()
    expect(request).to_contain_text('protocol"tcp" or "udp" or "icmp" or null')
