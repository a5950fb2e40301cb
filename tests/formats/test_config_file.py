"""A mistake in a settings file never passes silently."""

import shutil
from pathlib import Path

import pytest

from provisioner_app.cli.main import main
from provisioner_app.core.errors import InputError
from provisioner_app.settings import load_settings
from provisioner_app.store.export import read_export
from tests.support.controller import RunningController
from tests.support.etcd import Etcd

FIRST_RELEASE = Path(__file__).parents[1] / "store" / "format-1"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "content",
    [
        "[provisioner]\nstore = live.db  # do not move\npolicy = priced ; since June",
        "[provisioner]\nstore = live.db\n\tpolicy = priced",
        f"[provisioner]\nstore = live.db # {'too long for a name ' * 20}\npolicy = priced",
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


@pytest.mark.parametrize(
    ("line", "old", "fix"),
    [
        ("store = books.db # live", "books.db # live", "rename it to 'books.db'"),
        ("store = ~/books.db ; live", "books.db ; live", "rename it to '~/books.db'"),
        ('store = "books.db" # live', 'books.db" # live', "rename it to 'books.db'"),
        ("store = a.db\n  history = 5", "a.db\nhistory = 5", "rename it to 'a.db'"),
        ("store = # not yet", "# not yet", "give it a new name"),
        ("store = :memory: # a trial", ":memory: # a trial", "give it a new name"),
        ("store = books.db #live", "books.db #live", "give it a new name"),
        ("store = “books.db”", "“books.db”", "give it a new name"),
        ("tokens = t.yaml # ours", "t.yaml # ours", "rename it to 't.yaml'"),
        ("topology = net.json # new", "net.json # new", "rename it to 'net.json'"),
    ],
)
def test_a_file_that_the_first_release_used_is_not_left_behind(
    here, saved, monkeypatch, line, old, fix
):
    monkeypatch.setenv("HOME", str(here))
    saved(old, "")
    with pytest.raises(InputError, match=f"line 2: .*{fix}") as refusal:
        load_settings([saved("a.conf", f"[provisioner]\n{line}")], {})
    assert repr(old)[1:] in str(refusal.value)


def test_the_advice_loses_no_commit_and_overwrites_no_store(here, saved):
    path = saved("a.conf", "[provisioner]\nstore = a.db # live")
    saved("a.db # live", "")
    saved("a.db # live-wal", "")
    with pytest.raises(InputError, match=r"rename it to 'a.db'.*'a.db # live-wal'"):
        load_settings([path], {})
    saved("a.db", "")
    with pytest.raises(InputError, match=r"give it a new name.*To use 'a.db'"):
        load_settings([path], {})


def test_a_comment_is_harmless_if_its_value_is_overridden_or_names_the_same_file(here, saved):
    path = saved("a.conf", "[provisioner]\nstore = a.db # live")
    later = saved("b.conf", "[provisioner]\nstore = b.db")
    old = saved("a.db # live", "")
    assert load_settings([path], {"PROVISIONER_STORE": "c.db"}).store == "c.db"
    assert load_settings([path, later], {}).store == "b.db"
    (here / "a.db").symlink_to(old)
    assert load_settings([path], {}).store == "a.db"


@pytest.mark.parametrize(
    ("written", "old"),
    [
        ("etcd://a:1/east # live", "etcd://a:1/east # live"),
        ("etcd://a:1,b:2/ ; live", "etcd://a:1,b:2/ ; live"),
        ("etcd://a:1/east #live", "etcd://a:1/east #live"),
        ('"etcd://a:1/east" # live', 'etcd://a:1/east" # live'),
    ],
)
def test_an_etcd_prefix_that_had_the_comment_in_it_is_refused_with_the_line_to_write(
    saved, written, old
):
    with pytest.raises(InputError, match=r"line 2: store: .*prefix") as refusal:
        load_settings([saved("a.conf", f"[provisioner]\nstore = {written}")], {})
    line = str(refusal.value).split("`")[1]
    assert load_settings([saved("a.conf", f"[provisioner]\n{line}")], {}).store == old


@pytest.mark.parametrize("written", ["etcd://a:1 # east/west", "etcd://a:1/x # east, west"])
def test_an_etcd_address_that_the_first_release_could_not_use_keeps_its_comment(saved, written):
    path = saved("a.conf", f"[provisioner]\nstore = {written}")
    assert load_settings([path], {}).store == written.split()[0]


def test_a_password_that_a_comment_cuts_short_is_refused_with_the_fix(here, saved, capsys):
    def export(password):
        lines = f"store = {etcd.location('x')}\netcd_user = root\netcd_password = {password}"
        saved("a.conf", f"[provisioner]\n{lines}")
        assert main(["store", "export", "out.json", "--config-file", "a.conf"]) == 2
        return capsys.readouterr().err

    with Etcd(here, options=["--bcrypt-cost", "4"]) as etcd:
        etcd.call("auth/user/add", name="root", password="one # two")
        etcd.call("auth/user/grant", user="root", role="root")
        etcd.call("auth/enable")
        assert "put a value in quotes" in export("one # two")
        assert "nothing under its prefix" in export('"one # two"')


def test_no_command_opens_an_empty_store_in_place_of_the_first_releases(here, saved, capsys):
    shutil.copy(FIRST_RELEASE / "store.sqlite", "books.db # live")
    topology = FIRST_RELEASE / "topology.json"
    saved("a.conf", f"[provisioner]\nstore = books.db # live\ntopology = {topology}")
    fix, options = "rename it to 'books.db'", ["--config-file", "a.conf"]
    controller = RunningController(here)
    del controller.settings["store"]
    try:
        assert controller.launch(*options).wait(20) == 2
    finally:
        controller.stop()
    assert fix in controller.log

    assert main(["store", "export", "out.json", *options, "--store", "books.db # live"]) == 0
    for command in ("export", "import"):
        assert main(["store", command, "out.json", *options]) == 2
        assert fix in capsys.readouterr().err
    assert not Path("books.db").exists()

    Path("books.db # live").rename("books.db")
    assert main(["store", "export", "again.json", *options]) == 0
    assert read_export(here / "again.json") == read_export(here / "out.json")
