import threading
import uuid
from contextlib import ExitStack

import pytest

from provisioner_app.store import EtcdAccess
from provisioner_app.store.etcd import EtcdStore
from provisioner_app.store.migrations import MIGRATIONS
from provisioner_app.store.sqlite import SqliteStore
from tests.support.etcd import Etcd


@pytest.fixture(scope="session")
def etcd(tmp_path_factory):
    with Etcd(tmp_path_factory.mktemp("etcd")) as cluster:
        yield cluster


@pytest.fixture
def etcd_location(etcd):
    return etcd.location(uuid.uuid4().hex)


@pytest.fixture(params=["sqlite", "etcd"])
def location(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "store.db")
    return request.getfixturevalue("etcd_location")


@pytest.fixture
def opened():
    """Opens a store the way a controller does, as far as its first commit."""
    with ExitStack() as stack:

        def open_for_writing(location, migrations=MIGRATIONS, access=None, lease_s=30):
            if location.startswith("etcd://"):
                store = EtcdStore(location, access or EtcdAccess(), migrations)
                stack.callback(store.close)
                store.term = store.campaign("http://writer", lease_s)
                assert store.term, "another writer leads"
                threading.Thread(target=store.term.keep_alive, daemon=True).start()
            else:
                store = SqliteStore(location, migrations)
                stack.callback(store.close)
            try:
                store.load()
            except Exception:
                store.close()
                raise
            return store

        yield open_for_writing
