"""Requesting, changing and releasing, on the paper's worked example."""

from playwright.sync_api import expect

from tests.support.waiting import wait_for
from tests.web.browsing import EXAMPLE

CRUNCHED = {
    "Source": "A",
    "Destination": "F",
    "Bandwidth": "10",
    "Minimum": "5000M",
    "Name": "new",
    "Price per Gbit": "6",
    "Blocking cost": "15000",
    "Duration": "1000",
}


def rates(controller):
    listed = controller.get("/v1/connections")["connections"]
    return {each["name"]: each["bandwidth_bps"] / 1e9 for each in listed}


def previewed(visit, controller, changes=None, **options):
    tab = visit(f"{controller.url}/#request", **options)
    tab.fill(CRUNCHED | (changes or {}))
    tab.button("Preview").click()
    return tab


def test_a_crunched_request_is_previewed_submitted_and_released(visit, fresh_example):
    example = fresh_example
    tab = previewed(visit, example, failures=[404])

    expect(tab.region("Offer")).to_contain_text("A – B – C – D – E – F")
    expect(tab.region("Throttled")).to_have_text("Would be throttledC120 → 15 Gbit/s")
    sides = tab.region("Money").locator(".side")
    expect(sides).to_have_text(["For30/s + 15,000 penalty45,000", "Against15/s15,000"])
    expect(tab.region("Money")).to_contain_text("net 30,000")
    steps = tab.region("CAG path").get_by_role("listitem")
    expect(steps).to_have_text(["A", "C1 on A–B–C–D–E", "free E-F", "F"])
    assert tab.drawn("edge.chosen") == {"A-B", "B-C", "C-D", "D-E", "E-F"}
    assert tab.on_map("cy.$('.throttled').length") == 4
    assert rates(example) == {f"C{n}": 20 for n in range(1, 7)}

    tab.button("Submit").click()
    expect(tab.verdict).to_contain_text("Done: new. Served at 5 Gbit/s")
    expect(tab.verdict).not_to_contain_text("differs")
    expect(tab.button("Submit")).to_be_disabled()
    expect(tab.region("Crunch")).to_contain_text("In a crunch")
    expect(tab.region("Who")).to_contain_text("2 throttled")
    expect(tab.region("Earning")).to_contain_text("1,095/s")  # 1,080 + 30 - 15

    tab.link("Connections").click()
    expect(tab.row("C1")).to_contain_text("throttled")
    expect(tab.row("C1")).to_contain_text("15 of 20 Gbit/s")
    tab.row("C1").click()
    expect(tab.details).to_contain_text("no room on A-B, B-C, C-D, D-E")
    expect(tab.details).to_contain_text("by throttling C1 from 20 Gbit/s to 15 Gbit/s")

    tab.row("new").click()
    tab.confirm("Release")
    expect(tab.row("new")).to_have_count(0)
    expect(tab.row("C1")).to_have_text("C1A – E20 Gbit/s60/s")
    expect(tab.details).to_contain_text("It has ended")
    assert rates(example) == {f"C{n}": 20 for n in range(1, 7)}


def test_a_name_in_html_shows_as_text(visit, example):
    name = '<img src=x onerror="alert(1)"><b>bold</b> &amp;'
    example.call("PATCH", f"/v1/connections/{example.ids['C1']}", {"name": name})
    tab = previewed(visit, example, {"Name": name})

    def shows_it(place):
        expect(place).to_contain_text(name)
        expect(tab.page.locator("img[src=x], b:text-is('bold')")).to_have_count(0)

    for place in (tab.verdict, tab.region("Throttled"), tab.region("CAG path")):
        shows_it(place)
    tab.button("Submit").click()
    shows_it(tab.verdict.get_by_role("link"))
    tab.link("Decisions").click()
    shows_it(tab.listed.first)
    tab.link("Connections").click()
    tab.field("Search connections").fill("<img src")
    expect(tab.listed).to_have_text([name, name])
    tab.listed.first.click()
    shows_it(tab.details.get_by_role("heading", level=2))
    tab.button("Release").click()
    shows_it(tab.page.get_by_role("dialog"))


def test_only_a_fresh_preview_that_would_be_served_can_be_submitted(visit, example):
    tab = previewed(visit, example, failures=[409, 422])
    expect(tab.button("Submit")).to_be_enabled()

    tab.fill({"Price per Gbit": "1", "Blocking cost": ""})
    expect(tab.details).to_contain_text("out of date")
    expect(tab.button("Submit")).to_be_disabled()
    assert not tab.drawn("edge.chosen")
    tab.button("Submit").dispatch_event("click")

    tab.button("Preview").click()
    expect(tab.verdict).to_contain_text("does not pay")
    expect(tab.region("Money")).to_contain_text("net −10,000")
    expect(tab.button("Submit")).to_be_disabled()

    for label, wrong, cause in [("Minimum", "11", "above"), ("Price per Gbit", "1,5", "number")]:
        tab.fill(CRUNCHED | {label: wrong})
        tab.button("Preview").click()
        expect(tab.field(label)).to_be_focused()
        expect(tab.field(label)).to_have_attribute("aria-invalid", "true")
        expect(tab.verdict).to_contain_text(cause)
    assert all("dry_run=true" in each.url for each in tab.requests if each.method == "POST")


def test_a_submission_whose_answer_is_lost_is_not_made_twice(visit, example):
    def lose_the_answer(route):
        route.fetch()
        route.abort()

    tab = previewed(visit, example, failures=["ERR_FAILED"])
    tab.page.route("**/v1/connections", lose_the_answer, times=1)

    tab.button("Submit").click()
    expect(tab.verdict).to_contain_text("It may have gone through")
    tab.button("Submit").click()

    expect(tab.verdict).to_contain_text("Done: new.")
    first, second = (each for each in tab.requests if each.url.endswith("/v1/connections"))
    assert first.headers["idempotency-key"] == second.headers["idempotency-key"]
    assert len(rates(example)) == 7


def test_an_outcome_other_than_the_preview_is_pointed_out(visit, example):
    tab = previewed(visit, example)
    expect(tab.button("Submit")).to_be_enabled()
    example.call("DELETE", f"/v1/connections/{example.ids['C1']}")

    tab.button("Submit").click()

    expect(tab.verdict).to_contain_text("Served at 10 Gbit/s")
    expect(tab.verdict).to_contain_text("differs from the preview")


def test_ends_from_the_map_constraints_and_a_later_change_reach_the_controller(visit, example):
    tab = visit(f"{example.url}/#request")
    tab.click_on_map("E")
    tab.click_on_map("F")
    tab.page.get_by_text("Path constraints").click()
    tab.fill({"Bandwidth": "2.5", "Service class": "background", "Carries": "udp", "Port": "53"})
    tab.fill({"Avoid nodes": ["A", "G"], "Avoid links": ["C-D"], "Most hops": "2", "Name": "dns"})
    tab.button("Preview").click()
    tab.button("Submit").click()

    tab.verdict.get_by_role("link").click()
    expect(tab.details).to_contain_text("PathE – F")
    expect(tab.details).to_contain_text("UDP port 53")
    expect(tab.details).to_contain_text("avoids A, G, C-D; at most 2 hops")

    tab.button("Change").click()
    expect(tab.field("Bandwidth")).to_have_value("2.5 Gbit/s")
    tab.fill({"Bandwidth": "4", "Most hops": ""})
    tab.button("Preview").click()
    tab.button("Submit").click()
    expect(tab.verdict).to_contain_text("Done: dns.")
    sent = [each.post_data_json for each in tab.requests if each.method == "PATCH"]
    assert sent == [{"bandwidth": "4Gbps", "max_hops": None}] * 2
    assert rates(example)["dns"] == 4


def test_a_decision_has_an_address_and_back_returns_to_it(visit, example):
    example.post(**EXAMPLE["request"])
    sequence = example.get("/v1/decisions")["decisions"][0]["sequence"]
    tab = visit(f"{example.url}/#links?decision={sequence}")

    tab.region("CAG path").get_by_role("link", name="C1").click()
    expect(tab.details).to_contain_text("15 of 20 Gbit/s")
    wait_for(lambda: tab.drawn("edge.chosen") == {"A-B", "B-C", "C-D", "D-E"})

    tab.page.go_back()
    expect(tab.details).to_contain_text("Served at 5 Gbit/s on A-B-C-D-E-F by throttling C1")


def test_a_connection_shows_its_rate_over_its_life_even_once_it_has_ended(visit, example):
    rival, own = example.post(**EXAMPLE["request"]).json()["id"], example.ids["C1"]
    example.call("DELETE", f"/v1/connections/{rival}")
    tab = visit(f"{example.url}/#connections?connection={own}", failures=[404])
    chart = tab.details.get_by_role("figure")

    expect(chart).to_contain_text("throttled for")
    heights = chart.locator(".full, .throttled").evaluate_all(
        "blocks => blocks.map(block => block.height.baseVal.value)"
    )
    assert heights == [1, 0.75, 1]
    example.call("DELETE", f"/v1/connections/{own}")
    expect(tab.details).to_contain_text("It has ended.")
    expect(chart).to_contain_text("released")
