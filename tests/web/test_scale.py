"""3,000 connections."""

import random
from contextlib import closing

import pytest
from playwright.sync_api import expect

from provisioner_app.control.controller import Controller
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.state.state import State
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.topology import load_topology
from provisioner_app.settings import Settings
from provisioner_app.store import open_store
from tests.support.controller import RunningController


def fill(path, connections):
    """Admit connections into a store from this process, which is quicker than over REST."""
    settings, chance = Settings(dataplane="none"), random.Random(1)
    with closing(open_store(str(path))) as store:
        state = State(load_topology("usnet"), settings.vlans)
        controller = Controller(settings, state, store, Dataplane())
        controller.lead()
        for number in range(1, connections + 1):
            source, destination = chance.sample(range(1, 25), 2)
            terms = {"bandwidth": "100M", "name": f"flow-{number}", "match": {"vlan": number}}
            controller.request(ConnectionRequest(source=source, destination=destination, **terms))
    return path


@pytest.mark.soak
def test_thousands_of_connections_are_paged_and_searched_and_never_all_fetched(visit, tmp_path):
    with RunningController(tmp_path, store=fill(tmp_path / "full.db", 3000)) as controller:
        tab = visit(controller.url, failures=["net::ERR_"])

        expect(tab.page.locator(".pager")).to_contain_text("3,000 connectionsPage 1 of 60")
        tab.button("Next").click()
        expect(tab.listed).to_have_text([f"flow-{number}" for number in range(51, 101)])
        tab.button("Previous").click()
        expect(tab.listed.first).to_have_text("flow-1")

        tab.button("Next").click()
        tab.field("Search connections").press_sequentially("FLOW-299")
        expect(tab.listed).to_have_text([f"flow-{n}" for n in (299, *range(2990, 3000))])
        tab.listed.last.click()
        expect(tab.details).to_contain_text("VLAN 2999")
        assert tab.drawn("edge.chosen") == set(controller.get("/v1/connections/2999")["links"])

        tab.link("Decisions").click()
        expect(tab.listed.first).to_have_text("flow-3000")
        tab.button("Older").click()
        expect(tab.listed.first).to_have_text("flow-2950")

        fetched = tab.page.evaluate("performance.getEntriesByType('resource').map(r => r.toJSON())")
        assert 10_000 < max(r["decodedBodySize"] for r in fetched if "/v1/" in r["name"]) < 60_000
