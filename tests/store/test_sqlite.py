import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from provisioner_app.store import open_store
from provisioner_app.store.base import StoreError
from provisioner_app.store.format import current_format
from provisioner_app.store.migrations import MIGRATIONS
from provisioner_app.store.sqlite import read_sqlite
from tests.support.needs import need, need_programs


@pytest.fixture
def path(tmp_path):
    """A closed store that holds 200 connections."""
    with closing(open_store(str(tmp_path / "store.db"))) as store:
        store.commit({("connections", str(n)): {"name": "x" * 100} for n in range(200)})
    return tmp_path / "store.db"


def sql(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def test_memory_leaves_no_file(tmp_path, monkeypatch, opened):
    monkeypatch.chdir(tmp_path)
    store = opened(":memory:")
    store.commit({("meta", "a"): {}})
    assert store.load()["meta"] == {"a": {}}
    assert opened(":memory:").load()["meta"] == {}
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a b?mode=ro#%41.db", "file:x.db", "réseau.db"])
def test_a_name_is_only_a_name(tmp_path, monkeypatch, opened, name):
    monkeypatch.chdir(tmp_path)
    opened(name).commit({("meta", "a"): {}})
    assert read_sqlite(str(tmp_path / name))["meta"] == {"a": {}}


def test_a_second_controller_is_told_who_has_the_file_even_through_a_link(path, opened):
    first = opened(str(path))
    (link := path.with_name("link.db")).symlink_to(path)
    for name in (path, link):
        with pytest.raises(StoreError, match=rf"another controller \(process {os.getpid()}\)"):
            open_store(str(name))
    first.commit({("meta", "a"): {}})
    first.close()
    assert opened(str(link)).load()["meta"] == {"a": {}}


def another_programs_database(path):
    path.unlink()
    sql(path, "CREATE TABLE documents (x)")


def overwrite_a_page(path):
    with path.open("r+b") as file:
        file.seek(5 * 4096)
        file.write(b"\xff" * 4096)


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda path: path.write_text('{"nodes": []}' * 50), "not a Provisioner store"),
        (lambda path: path.write_text("\n"), "not a Provisioner store"),
        (another_programs_database, "not a Provisioner store"),
        (overwrite_a_page, "damaged.*backup"),
        (lambda path: os.truncate(path, 3 * 4096), "damaged.*backup"),
        (lambda path: sql(path, "PRAGMA user_version = 99"), "has format 99"),
        (lambda path: sql(path, "UPDATE documents SET document = '[' WHERE key = '7'"), "'7' in"),
    ],
)
def test_a_file_that_cannot_be_used_is_named_and_left_as_it_is(path, opened, spoil, message):
    spoil(path)
    before = path.read_bytes()
    for read in (opened, read_sqlite):
        with pytest.raises(StoreError, match=message):
            read(str(path))
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "location, message",
    [
        ("{}/absent/store.db", "folder .*absent does not exist"),
        ("{}", "is not a file"),
        ("{}/" + "x" * 300, "name too long"),
        ("postgres://db/provisioner", "a SQLite path or etcd://"),
        ("etcd:/127.0.0.1:2379", "a SQLite path or etcd://"),
    ],
)
def test_a_bad_location_is_explained(tmp_path, location, message):
    with pytest.raises(StoreError, match=message):
        open_store(location.format(tmp_path))
    assert not list(tmp_path.iterdir())


def test_writes_to_a_file_that_was_moved_away_are_refused_until_it_is_back(path, opened):
    store = opened(str(path))
    away = path.rename(path.with_name("away.db"))
    with pytest.raises(StoreError, match="moved, deleted or replaced"):
        store.commit({("meta", "lost"): {}})
    away.rename(path)
    store.commit({("meta", "kept"): {}})
    assert store.load()["meta"] == {"kept": {}}


def test_a_migration_keeps_a_copy_that_the_earlier_release_opens(path, opened):
    before = read_sqlite(str(path))
    store = opened(str(path), (*MIGRATIONS, lambda snapshot: snapshot | {"connections": {}}))
    assert store.load()["connections"] == {}
    assert opened(f"{path}.format-{current_format()}").load() == before


def test_each_commit_is_flushed_to_the_disk_before_it_returns(path):
    need_programs("strace")
    script = (
        "import os, sys; from provisioner_app.store import open_store\n"
        "store = open_store(sys.argv[1])\n"
        "for n in range(3): store.commit({('meta', 'a'): {'n': n}}); os.write(1, b'done')"
    )
    trace = subprocess.run(
        [
            "strace",
            "-y",
            "-e",
            "pwrite64,fsync,fdatasync,write",
            sys.executable,
            "-c",
            script,
            path,
        ],
        capture_output=True,
        text=True,
        check=True,
    ).stderr
    *commits, _ = trace.split('"done"')
    assert len(commits) == 3
    for calls in commits:
        on_the_log = [line for line in calls.splitlines() if "store.db-wal>" in line]
        assert on_the_log[-2].startswith("pwrite64(")
        assert on_the_log[-1].startswith(("fsync(", "fdatasync("))


@pytest.fixture
def small_disk(tmp_path):
    need(os.geteuid() == 0, "root")
    (disk := tmp_path / "disk").mkdir()
    mount = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=512k", "tmpfs", disk])
    need(mount.returncode == 0, "the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk):
    with pytest.raises(OSError, match="No space"):
        (disk / "filler").write_bytes(bytes(1 << 20))
    return disk / "filler"


def test_a_full_disk_refuses_the_commit_and_service_returns_with_space(small_disk, path, opened):
    location = shutil.copy(path, small_disk)
    store = opened(location)
    store.commit({("meta", "acknowledged"): {}})
    before, filler = store.load(), fill(small_disk)
    change = {("connections", str(n)): {"name": "y" * 200} for n in range(200)}
    with pytest.raises(StoreError, match="disk is full"):
        store.commit(change)
    assert store.load() == read_sqlite(location) == before
    filler.unlink()
    store.commit(change)
    assert read_sqlite(location)["connections"]["7"] == {"name": "y" * 200}


@pytest.mark.parametrize("name", ["store.db", "new.db"])
def test_starting_on_a_full_disk_says_so_and_loses_nothing(small_disk, path, opened, name):
    shutil.copy(path, small_disk)
    filler = fill(small_disk)
    with pytest.raises(StoreError, match="disk is full"):
        open_store(str(small_disk / name))
    filler.unlink()
    assert len(opened(str(small_disk / name)).load()["connections"]) == 200 * (name == "store.db")


def test_a_read_only_disk_is_refused_but_can_be_exported_from(small_disk, path):
    location = shutil.copy(path, small_disk)
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    with pytest.raises(StoreError, match="read-only"):
        open_store(location)
    assert read_sqlite(location) == read_sqlite(str(path))
