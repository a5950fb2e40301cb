import json

import pytest

from tests.control.rig import G, Rig, topology_of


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
