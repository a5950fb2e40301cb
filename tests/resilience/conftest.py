from contextlib import ExitStack

import pytest

from tests.resilience.network import LINKS, SETTINGS, wait_for_problems, wait_until_usable
from tests.support.audit import wait_until_in_step
from tests.support.lab import Lab, topology_of


@pytest.fixture
def lab():
    with Lab(topology_of(LINKS)) as lab:
        yield lab
        print(lab.logs())  # Shown if the test failed.


@pytest.fixture
def controller(lab):
    return lab.start_controller(**SETTINGS)


class SharedLab(ExitStack):
    """A lab and its controller, which pass from test to test until one fails."""

    _failures = None

    def take(self, failures):
        if failures == self._failures:
            self._clear()
        else:
            self.close()
            self.lab = self.enter_context(Lab(topology_of(LINKS)))
            self.controller = self.lab.start_controller(**SETTINGS)
            self._failures = failures
        return self.lab, self.controller

    def _clear(self):
        lab, controller = self.lab, self.controller
        for connection in controller.connections():
            controller.release(connection)
        for link in controller.get("/v1/links").json()["links"]:
            if not link["up"]:
                lab.restore(link["id"])
            if link["drained"]:
                assert controller.patch(f"/v1/links/{link['id']}", {"drained": False}).ok
        for node in lab.topology.nodes:  # Or a test would pass without ARP.
            lab.run(*lab.on_host(node, "ip", "neighbour", "flush", "all"))
        wait_until_usable(controller)
        wait_for_problems(controller)
        wait_until_in_step(lab, controller)


@pytest.fixture(scope="module")
def _shared_lab():
    with SharedLab() as shared:
        yield shared


@pytest.fixture
def shared(_shared_lab, request):
    """`lab` and `controller`, sound and empty, but with other tests' ids, log and earnings."""
    lab, controller = _shared_lab.take(request.session.testsfailed)
    yield lab, controller
    lab.stop_flows()
    print(lab.logs())
