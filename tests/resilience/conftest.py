import pytest

from tests.resilience.network import LINKS
from tests.support.lab import Lab, topology_of


@pytest.fixture
def lab():
    with Lab(topology_of(LINKS)) as lab:
        yield lab


@pytest.fixture
def controller(lab):
    return lab.start_controller(switch_timeout_s=5, link_hold_s=1, stats_interval_s=1)
