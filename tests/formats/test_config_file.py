"""A mistake in a settings file never passes silently."""

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.settings import load_settings
from tests.support.controller import RunningController


@pytest.mark.parametrize(
    "content",
    [
        "[provisioner]\nstore = live.db  # do not move\npolicy = priced ; since June",
        "[provisioner]\nstore = live.db\n\tpolicy = priced",
        "  [Provisioner]  # ours\n  STORE: 'live.db'# it's here\n  policy = \"priced\"",
        "[provisioner]\nstore = live.db\n[other]\nstore = x\n y\n[provisioner]\npolicy = priced",
    ],
)
def test_comments_and_indents_are_no_part_of_a_value(saved, content):
    settings = load_settings([saved("a.conf", content)], {})
    assert (settings.store, settings.policy) == ("live.db", "priced")


@pytest.mark.parametrize(
    ("name", "written", "value"),
    [
        ("store", "a#1.db", "a#1.db"),
        ("store", '"a # 1.db"', "a # 1.db"),
        ("store", "etcd://a:1,b:2/x", "etcd://a:1,b:2/x"),
        ("etcd_password", "#a #b;", "#a #b;"),
    ],
)
def test_a_value_may_hold_a_comments_mark(saved, name, written, value):
    path = saved("a.conf", f"[provisioner]\n{name} = {written}")
    assert getattr(load_settings([path], {}), name) == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[provisioner]\nstore = live.db #old", "line 2: store: .*may end in a comment"),
        ("[provisioner]\nstore = live.db;", "line 2: store: .*may end in a comment"),
        ("[provisioner]\nstore = live.db // old", "line 2: store: .*may end in a comment"),
        ("[provisioner]\nstore = “live.db”", "line 2: store: .*straight quote"),
        ("[provisioner]\nstore =\n  live.db", "line 3: expected NAME = VALUE"),
        ("[provisoner]\nstore = live.db", "line 2: store must stand below"),
        ("[DEFAULT]\nstore = live.db", "line 2: store must stand below"),
        ("[provisioner]\ncapacity_unit = MB/s", "CAPACITY_UNIT: .*bytes"),
        ("[provisioner]\ncapacity = 2.5", "CAPACITY: the unit of 2.5 is missing"),
    ],
)
def test_mistakes_are_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        load_settings([saved("a.conf", content)], {})


@pytest.mark.parametrize(
    ("content", "store", "warning"),
    [
        ("[provisioner]\nstore = a.db\nstore = b.db", "b.db", "line 3: store is given twice"),
        ("[other]\nstore = a.db", "provisioner.db", "line 2: store is not read"),
        ("[DEFAULT]\nstore = a.db\n[provisioner]\nstore = b.db", "b.db", "store is not read"),
    ],
)
def test_files_that_were_in_use_read_the_same_with_a_warning(
    saved, caplog, content, store, warning
):
    assert load_settings([saved("a.conf", content)], {}).store == store
    assert warning in caplog.text


def test_a_misspelt_variable_gets_a_warning(caplog):
    load_settings([], {"PROVISIONER_STOER": "a", "PROVISIONER_TOKEN": "b", "PROVISIONER_URL": "c"})
    assert caplog.messages == ["PROVISIONER_STOER is no setting; did you mean PROVISIONER_STORE?"]


def test_the_manager_takes_an_indented_file_from_a_folder_with_a_unit(tmp_path, saved):
    (tmp_path / "conf.d").mkdir()
    saved("edges.txt", "A B 40\nB C 40")
    saved("conf.d/a.conf", "[provisioner] # ours\n  topology = edges.txt\n  capacity_unit = Gbps")
    controller = RunningController(tmp_path)
    try:
        controller.start("--config-dir", "conf.d")
        assert [link["capacity_bps"] for link in controller.get("/v1/links")["links"]] == [4e10] * 2
    finally:
        controller.stop()
