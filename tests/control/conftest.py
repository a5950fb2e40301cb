import pytest

from provisioner_app.control.writer import turns
from tests.control.rig import Rig


@pytest.fixture(autouse=True)
def _no_job_is_costly(monkeypatch):
    """Otherwise the first import of a solver would change the order of turns."""
    monkeypatch.setattr(turns, "TURN_S", 60)


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path / "store.db")
    yield rig
    rig.close()


@pytest.fixture
def line(tmp_path):
    rig = Rig(tmp_path / "line.db", "A-B B-C")
    yield rig
    rig.close()
