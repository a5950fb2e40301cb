import pytest

from tests.api.rest import Rest, example_topology
from tests.support.controller import RunningController


@pytest.fixture(scope="package")
def shared_controller(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    with RunningController(folder, topology=example_topology(folder)) as controller:
        yield controller


@pytest.fixture
def api(shared_controller):
    """A token-less controller on the worked example's topology, with no connections."""
    rest = Rest(shared_controller)
    yield rest
    rest.clear()
    assert "Traceback" not in shared_controller.log
