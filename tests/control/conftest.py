import pytest

from tests.control.rig import Rig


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
