"""`provisioner store export | import`, on a store that a real controller wrote."""

import codecs
import json
import shutil
import stat
from contextlib import closing
from pathlib import Path

import pytest

from provisioner_app.cli.main import main
from provisioner_app.formats.files.text import MAX_FILE_CHARS
from provisioner_app.formats.topology import load_topology
from provisioner_app.store import EtcdAccess
from provisioner_app.store.export import read_export, read_store, write_export
from provisioner_app.store.format import empty
from tests.control.rig import G, Rig

FROZEN = Path(__file__).with_name("format-1")
EXPORT, TOPOLOGY = FROZEN / "export.json", FROZEN / "topology.json"


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs `provisioner store`, and returns the exit code and what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PROVISIONER_TOPOLOGY", str(TOPOLOGY))

    def command(*arguments):
        code = main(["store", *map(str, arguments)])
        printed = capsys.readouterr()
        assert printed.err.count("\n") == bool(code)
        return code, printed.err or printed.out

    return command


def stored(location):
    return read_store(str(location), EtcdAccess())


def test_an_import_comes_out_again_as_it_went_in(run, location):
    code, summary = run("import", EXPORT, "--store", location, "--json")
    assert (code, json.loads(summary)["connections"]) == (0, len(stored(location)["connections"]))
    assert run("export", "again.json", "--store", location)[0] == 0
    assert read_export(Path("again.json")) == read_export(EXPORT) != empty()
    assert stat.S_IMODE(Path("again.json").stat().st_mode) == 0o600


def test_the_store_is_found_where_the_controller_finds_it(run, monkeypatch):
    Path("site.conf").write_text("[provisioner]\nstore = from-file.db\n")
    run("import", EXPORT)
    run("import", EXPORT, "--config-file", "site.conf")
    monkeypatch.setenv("PROVISIONER_STORE", "from-environment.db")
    run("import", EXPORT, "--config-file", "site.conf")
    for name in ("provisioner.db", "from-file.db", "from-environment.db"):
        assert stored(name) == read_export(EXPORT)


def test_a_store_in_use_can_be_exported_but_not_imported_into(run, location, opened):
    opened(location).commit({("meta", "mine"): {}})
    code, message = run("import", EXPORT, "--store", location, "--replace")
    assert code == 2
    assert "is in use by" in message
    assert run("export", "out.json", "--store", location)[0] == 0
    assert read_export(Path("out.json")) == empty() | {"meta": {"mine": {}}}


def test_a_store_that_is_not_empty_is_replaced_only_when_asked(run, location, opened):
    with closing(opened(location)) as store:
        store.commit({("connections", f"9{n}"): {} for n in range(200)})
    code, message = run("import", EXPORT, "--store", location)
    assert (code, len(stored(location)["connections"])) == (2, 200)
    assert "--replace" in message
    assert run("import", EXPORT, "--store", location, "--replace")[0] == 0
    assert stored(location) == read_export(EXPORT)


def test_a_mistyped_store_does_not_become_an_empty_backup(run, location):
    shutil.copy(EXPORT, "backup.json")
    code, message = run("export", "backup.json", "--store", location)
    assert code == 2
    assert "does not exist" in message
    assert [path.name for path in Path().iterdir()] == ["backup.json"]
    assert Path("backup.json").read_bytes() == EXPORT.read_bytes()


def test_an_export_replaces_an_export_and_nothing_else(run):
    run("import", EXPORT)
    shutil.copy(TOPOLOGY, "topology.json")
    for name in ("provisioner.db", "topology.json", "."):
        assert "is not an export" in run("export", name)[1]
    assert Path("topology.json").read_bytes() == TOPOLOGY.read_bytes()
    assert "no such file or directory" in run("export", "absent/backup.json")[1]
    for _ in range(2):
        assert run("export", "backup.json")[0] == 0


def edited(change):
    content = json.loads(EXPORT.read_text())
    change(content)
    return json.dumps(content).encode()


@pytest.mark.parametrize(
    "content, message",
    [
        (lambda: b"", "not a file from"),
        (TOPOLOGY.read_bytes, "not a file from"),
        (lambda: (FROZEN / "store.sqlite").read_bytes(), "a store, not an export"),
        (lambda: EXPORT.read_bytes()[:-3], "ends too soon"),
        (lambda: edited(lambda c: c.update(provisioner_store_format=99)), "has format 99"),
        (lambda: edited(lambda c: c.update(provisioner_store_format="1")), "whole number"),
        (lambda: edited(lambda c: c.pop("decisions")), "decisions: expected an object"),
        (lambda: edited(lambda c: c.update(extra={})), "unknown table 'extra'"),
        (lambda: edited(lambda c: c["meta"].update(x=1)), "'x' is not an object"),
        (lambda: edited(lambda c: c["meta"].update(x={"y": float("nan")})), "cannot store 'x'"),
        (lambda: edited(lambda c: c["connections"]["1"].pop("path")), "connection 1 is damaged"),
        (lambda: edited(lambda c: c["connections"]["1"].update(path=["A", "Z"])), "connection 1"),
    ],
)
def test_a_bad_file_is_explained_before_the_store_is_touched(run, content, message):
    Path("bad.json").write_bytes(content())
    code, printed = run("import", "bad.json", "--replace")
    assert code == 2
    assert message in printed
    assert not Path("provisioner.db").exists()


def test_an_export_with_its_network_is_checked_as_a_reload_would_be(run, monkeypatch):
    def named(gbps, edge_port=1):
        nodes = [{"id": node, "edge_port": edge_port} for node in "AB"]
        link = {"source": "A", "target": "B", "capacity": gbps * G}
        Path("net.json").write_text(json.dumps({"nodes": nodes, "links": [link]}))
        return "--topology", "net.json"

    with closing(Rig("first.db", load_topology(named(10)[1]))) as rig:
        rig.connect("AB", 9, min_bandwidth=4 * G)
    run("export", "x.json", "--store", "first.db")
    monkeypatch.delenv("PROVISIONER_TOPOLOGY")
    assert run("import", "x.json", "--store", "as-it-was.db")[0] == 0
    assert run("import", "x.json", "--store", "throttled.db", *named(8))[0] == 0
    assert "too small" in run("import", "x.json", "--store", "no.db", *named(3))[1]
    assert "does not fit" in run("import", "x.json", "--store", "no.db", *named(10, 9))[1]


def test_connections_must_fit_the_topology(run):
    code, message = run("import", EXPORT, "--topology", "usnet")
    assert code == 2
    assert "does not fit" in message
    assert "--topology names another" in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_on_windows_reads_the_same(tmp_path, encoding):
    text = json.dumps(json.loads(EXPORT.read_text()), indent=2, ensure_ascii=False)
    (path := tmp_path / "saved.json").write_bytes(
        codecs.encode(text.replace("\n", "\r\n"), encoding)
    )
    assert read_export(path) == read_export(EXPORT)


@pytest.mark.slow
def test_an_export_beyond_the_limit_on_other_files_can_be_read(tmp_path):
    large = empty() | {"meta": {str(n): {"x": "x" * (MAX_FILE_CHARS // 100)} for n in range(101)}}
    write_export(tmp_path / "large.json", large)
    assert read_export(tmp_path / "large.json") == large


def test_memory_cannot_be_exported(run):
    assert "only inside its controller" in run("export", "x.json", "--store", ":memory:")[1]
