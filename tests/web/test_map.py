"""The map, on topologies that are awkward to draw."""

import math
from itertools import combinations

import pytest
from playwright.sync_api import expect

from tests.web.browsing import controller_on

LONG = "Frankfurt am Main, Gallus exchange, second floor, " + "x" * 100
ODD = "<b>São Paulo</b> #1/2?&"


def topology(places):
    pairs = [(LONG, ODD), (LONG, ODD), (ODD, "Oslo"), ("Oslo", LONG), ("Oslo", "Bergen")]
    return {
        "nodes": [
            {"id": node} | ({"pos": places[node]} if node in places else {})
            for node in (LONG, ODD, "Oslo", "Bergen", "Island")
        ],
        "links": [{"source": one, "target": other, "capacity": "10G"} for one, other in pairs],
    }


def node_places(tab):
    """Where the nodes are, having checked that each is in sight and clear of the others."""
    places = dict(tab.on_map("cy.nodes().map(n => [n.data('name'), n.renderedPosition()])"))
    width, height = tab.on_map("[cy.width(), cy.height()]")
    points = [(at["x"], at["y"]) for at in places.values()]
    assert all(0 < x < width and 0 < y < height for x, y in points)
    assert min(math.dist(*pair) for pair in combinations(points, 2)) > 20
    return places


def test_no_coordinates_parallel_links_and_awkward_names(visit, tmp_path):
    first, second = f"{LONG}-{ODD}", f"{LONG}-{ODD}~2"
    with controller_on(tmp_path, topology({})) as controller:
        for port, rate in enumerate(["10G", "6G"], 1):
            match = {"protocol": "tcp", "port": port}
            controller.post(source=LONG, destination=ODD, bandwidth=rate, match=match, name=LONG)
        tab = visit(controller.url, failures=["net::ERR_"], viewport={"width": 360, "height": 740})

        assert len(node_places(tab)) == 5
        assert (tab.drawn("edge.full"), tab.drawn("edge.busy")) == ({first}, {second})
        tab.listed.last.click()
        expect(tab.details).to_be_in_viewport()
        assert tab.drawn("edge.chosen") == {second}
        assert tab.overflow_px() <= 0

        tab.click_on_map(second)
        expect(tab.details).to_contain_text("6 of 10 Gbit/s")
        tab.confirm("Drain")
        expect(tab.button("Put back in use")).to_be_visible()
        assert tab.drawn("edge.drained") == {second}
        assert tab.drawn("edge.busy") == {f"{ODD}-Oslo", f"Oslo-{LONG}"}

        tab.click_on_map("Oslo")
        tab.link("Show its connections").click()
        expect(tab.listed).to_have_count(1)
        for view in ("Links", "Decisions", "Request"):
            tab.link(view).click()
            assert tab.overflow_px() <= 0


def test_an_outage_is_said_and_the_map_follows_a_new_topology(visit, tmp_path):
    pair = {
        "nodes": [{"id": "A"}, {"id": "B"}],
        "links": [{"source": "A", "target": "B", "capacity": "1G"}],
    }
    # One node has no place, and two have the same.
    places = {LONG: [8.7, 50.1], ODD: [-46.6, -23.5], "Oslo": [10.7, 59.9], "Bergen": [10.7, 59.9]}
    with controller_on(tmp_path, pair) as controller:
        tab = visit(controller.url, failures=["net::ERR_"])
        expect(tab.page.get_by_role("main")).to_contain_text("With DATAPLANE=none")
        expect(tab.region("Crunch")).to_contain_text("No crunch")
        expect(tab.page.get_by_role("main")).to_contain_text("No connections yet")

    expect(tab.page.get_by_role("alert")).to_contain_text("The controller is unreachable")
    expect(tab.page.get_by_role("banner")).to_contain_text("Not live")
    assert tab.drawn("node") == {"A", "B"}

    with controller_on(tmp_path, topology(places), listen=controller.settings["listen"]):
        expect(tab.page.get_by_role("alert")).to_have_count(0)
        drawn = node_places(tab)
    assert drawn[ODD]["x"] < drawn[LONG]["x"]
    assert drawn[ODD]["y"] > drawn[LONG]["y"]  # South is down.


def test_an_address_that_names_nothing_is_said_to(visit, example):
    tab = visit(f"{example.url}/#nowhere?connection=x&state=y", failures=[404, 422])
    expect(tab.listed).to_have_count(6)
    for address, text in {
        "connections?on_link=X-Y": "unknown link 'X-Y'",
        "links?link=X-Y": "There is no such link",
        "links?node=X": "There is no such node",
        "links?connection=99999": "It has ended, or never existed",
        "links?decision=99999": "It is not in the history",
    }.items():
        tab.go(address)
        expect(tab.page.get_by_role("main")).to_contain_text(text)


@pytest.mark.parametrize("size", [3, 8])
def test_a_ring_with_no_coordinates_is_not_drawn_as_a_line(visit, tmp_path, size):
    nodes = [f"s{number}" for number in range(size)]
    links = [{"source": nodes[n - 1], "target": nodes[n], "capacity": "1G"} for n in range(size)]
    with controller_on(tmp_path, {"nodes": nodes, "links": links}) as controller:
        tab = visit(controller.url, failures=["net::ERR_"])
        assert len(node_places(tab)) == size
        heights = tab.on_map("cy.nodes().map(each => each.renderedPosition().y)")
        assert max(heights) - min(heights) > 100
