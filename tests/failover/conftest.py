from contextlib import ExitStack

import pytest

from tests.support.controller import RunningController
from tests.support.etcd import Etcd


@pytest.fixture
def start(tmp_path):
    """Starts a controller whose lease outlasts the test, so only a resignation hands over."""
    with ExitStack() as stack:
        etcd = stack.enter_context(Etcd(tmp_path))

        def controller(**settings):
            settings = {"store": etcd.location("roles"), "lease_s": 600} | settings
            return stack.enter_context(RunningController(tmp_path, **settings))

        controller.etcd = etcd
        yield controller
