"""Named ports and circuits on the page."""

import pytest
from playwright.sync_api import expect

from tests.api.rest import Rest
from tests.api.routes.test_ports import ENDS, FILE, NOC, TOKENS
from tests.support.controller import RunningController


@pytest.fixture
def controller(tmp_path):
    (tmp_path / "tokens.yaml").write_text(TOKENS)
    with RunningController(tmp_path, topology=FILE, tokens=tmp_path / "tokens.yaml") as running:
        yield running


def test_the_page_asks_for_a_circuit_and_shows_the_port_that_holds_one_back(controller, visit):
    soft = {"name": "backup", "bandwidth": "8G", "min_bandwidth": "1G", "price_per_gbit": 1}
    Rest(controller, NOC).request(**ENDS, **soft)
    tab = visit(f"{controller.url}/#request")
    tab.field("Token").fill(NOC)
    tab.page.keyboard.press("Enter")
    tab.fill({"Source": "Oslo", "Destination": "Voss", "Source port": "acme"})
    tab.fill({"Bandwidth": "5", "Name": "video", "Price per Gbit": "9", "Carries": "circuit"})
    tab.fill({"Source VLAN": "100", "Destination VLAN": "auto"})
    tab.button("Preview").click()
    expect(tab.region("Throttled")).to_contain_text("backup8 → 5 Gbit/s")
    assert tab.on_map("cy.$('.throttled').length") == 2
    tab.button("Submit").click()
    tab.verdict.get_by_role("link").click()
    expect(tab.details).to_contain_text("Oslo:acme – Voss")
    expect(tab.details).to_contain_text("VLAN 100")

    tab.link("Connections").click()
    tab.row("backup").click()
    expect(tab.details).to_contain_text("no room on Oslo:acme")
    tab.details.get_by_role("link", name="Oslo:acme").click()
    expect(tab.details).to_contain_text("198.51.100.0/25, 2001:db8:1::/48")
    expect(tab.details).to_contain_text("1 throttled here")
    tab.link("Links").click()
    expect(tab.row("Oslo:acme")).to_have_count(0)
    tab.page.get_by_role("button", name="Ports").click()
    expect(tab.row("Oslo:acme")).to_contain_text("100%")
    expect(tab.row("Oslo:campus")).to_contain_text("no limit")
