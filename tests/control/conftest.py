import json

import pytest

from provisioner_app.control.writer import turns
from tests.control.rig import G, Rig, topology_of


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


@pytest.fixture
def rig_with(tmp_path):
    """Makes a rig with links of 10 Gbit/s. `classes` are as in the file, and the rest settings."""
    rigs = []

    def make(links="A-B", classes=None, **settings):
        if classes:
            settings["service_classes"] = tmp_path / "classes.json"
            settings["service_classes"].write_text(json.dumps(classes))
        rigs.append(Rig(tmp_path / f"{len(rigs)}.db", topology_of(links, 10 * G), **settings))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()
