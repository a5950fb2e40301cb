from contextlib import ExitStack, closing

import pytest

from provisioner_app.client import Client
from tests.web.browsing import EXAMPLE, Tab, chromium, controller_on, token


@pytest.fixture(scope="module")
def browser():
    """No wider than a module: while Playwright runs, it holds this thread's event loop."""
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser):
    with ExitStack() as tabs:
        yield lambda url, **options: tabs.enter_context(closing(Tab(browser, url, **options)))


@pytest.fixture(scope="session")
def _example_controller(tmp_path_factory):
    with controller_on(tmp_path_factory.mktemp("example"), EXAMPLE["topology"]) as controller:
        yield controller


@pytest.fixture
def example(_example_controller):
    """The paper's worked example, before its request. The history is shared between tests."""
    return _with_example(_example_controller)


@pytest.fixture
def fresh_example(tmp_path):
    """The same with no history, for figures that count earlier requests."""
    with controller_on(tmp_path, EXAMPLE["topology"]) as controller:
        yield _with_example(controller)


@pytest.fixture
def noc(controller):
    """An operator's client of the module's own controller, which it leaves empty."""
    client = Client(controller.url, token=token("noc"))
    yield client
    for window in client.maintenance():
        client.cancel_maintenance(window["id"])
    for connection in list(client.connections()):
        client.release(connection["id"])


def _with_example(controller):
    for connection in controller.get("/v1/connections")["connections"]:
        controller.call("DELETE", f"/v1/connections/{connection['id']}").raise_for_status()
    controller.ids = {
        each["name"]: controller.post(**each).json()["id"] for each in EXAMPLE["connections"]
    }
    return controller
