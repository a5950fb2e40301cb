"""The keyboard, live updates that leave the user alone, small screens, and axe's WCAG rules."""

import time

import pytest
from playwright.sync_api import expect

from tests.web.browsing import EXAMPLE


def tab_to(tab, target, key="Tab"):
    expect(target).to_be_visible()
    for _ in range(40):
        if target.evaluate("element => element === document.activeElement"):
            return
        tab.page.keyboard.press(key)
    raise AssertionError(f"{key} never reached {target}")


def test_request_search_and_release_by_keyboard_alone(visit, example):
    tab = visit(example.url, failures=[404])
    keys = tab.page.keyboard

    tab_to(tab, tab.link("Request"))
    keys.press("Enter")
    for text in ("A", "F", "10", "5", "typed", "", "6"):
        keys.press("Tab")
        keys.type(text)
    keys.press("Enter")
    expect(tab.button("Submit")).to_be_enabled()
    tab_to(tab, tab.button("Submit"))
    keys.press("Enter")
    expect(tab.verdict).to_contain_text("Done: typed.")

    keys.type("/typ")
    expect(tab.listed).to_have_text(["typed"])
    tab_to(tab, tab.listed)
    keys.press("Enter")
    tab_to(tab, tab.button("Release"))
    keys.press("Enter")
    expect(tab.button("Cancel")).to_be_focused()
    keys.press("Tab")
    keys.press("Enter")
    expect(tab.details).to_contain_text("It has ended")
    expect(tab.details).to_be_focused()
    keys.press("Escape")
    expect(tab.details).to_contain_text("Latest requests that did not fit")


def test_the_map_and_its_content_by_keyboard(visit, example):
    tab = visit(f"{example.url}/#links")
    keys = tab.page.keyboard

    tab_to(tab, tab.page.locator(".canvas"))
    keys.press("+")
    assert tab.on_map("cy.zoom()") > 1
    keys.press("0")
    assert tab.on_map("cy.zoom()") == 1

    tab_to(tab, tab.listed.first)
    keys.press("End")
    expect(tab.details).to_contain_text("Link E-F")  # The only one with room.
    keys.press("ArrowUp")
    expect(tab.details).to_contain_text("Link F-G")
    assert tab.drawn("edge.chosen") == {"F-G"}
    tab_to(tab, tab.details.get_by_role("link", name="G", exact=True))
    keys.press("Enter")
    expect(tab.details.get_by_role("listitem")).to_have_text(["A-G100%", "B-G100%", "F-G100%"])


def test_live_updates_keep_focus_typing_and_choice(visit, example):
    tab = visit(f"{example.url}/#request?connection={example.ids['C1']}")
    tab.fill({"Source": "D", "Name": "half typed"})
    tab.field("Name").evaluate("input => input.setSelectionRange(2, 4)")

    example.post(**EXAMPLE["request"])

    expect(tab.details).to_contain_text("15 of 20 Gbit/s")
    tab.page.keyboard.type("_")
    expect(tab.field("Name")).to_have_value("ha_ typed")

    tab.link("Links").click()
    tab.link("A-G").last.focus()
    example.call("DELETE", f"/v1/connections/{example.ids['C4']}")
    expect(tab.listed.nth(-2)).to_have_text("A-G")  # It has gone from full to empty.
    expect(tab.listed.nth(-2)).to_be_focused()

    tab.link("Request").click()
    expect(tab.field("Source")).to_have_value("D")
    expect(tab.field("Name")).to_have_value("ha_ typed")


@pytest.mark.parametrize(("theme", "width"), [("light", 1280), ("dark", 320)])
def test_every_view_fits_the_screen_and_passes_axe(visit, example, theme, width):
    example.post(**EXAMPLE["request"])
    sequence = example.get("/v1/decisions")["decisions"][0]["sequence"]
    later = {"start_at": time.time() + 9000, "volume": "1TB", "deadline": time.time() + 18_000}
    example.post(source="E", destination="F", bandwidth="1G", **later).raise_for_status()
    tab = visit(example.url, color_scheme=theme, viewport={"width": width, "height": 800})
    views = {
        f"connections?connection={example.ids['C1']}": "by throttling C1",
        "links?link=A-B": "15 of 20",
        "links?link=E-F": "1 booking to come",
        "calendar?link=E-F": "The most of each link",
        f"decisions?decision={sequence}": "newest first",
        "risks?failure=node:B": "Dropped",
        "request?node=A": "Path constraints",
        "api": "Request a connection",
    }
    for address, text in views.items():
        tab.go(address)
        expect(tab.page.get_by_role("main")).to_contain_text(text)
        tab.page.locator("form details").evaluate_all("all => all.forEach(x => x.open = true)")

        tab.expect_accessible()


def test_the_chosen_theme_reaches_the_map_and_outlasts_a_reload(visit, example):
    tab = visit(example.url, color_scheme="light")
    node_colour = "cy.nodes()[0].style('background-color')"
    assert tab.on_map(node_colour) == "rgb(255,255,255)"

    tab.button("Dark theme").click()
    assert tab.on_map(node_colour) == "rgb(23,28,37)"

    tab.page.reload()
    assert tab.on_map(node_colour) == "rgb(23,28,37)"
