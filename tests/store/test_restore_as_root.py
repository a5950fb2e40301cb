"""Root restores the store of a service whose user, like systemd's dynamic ones, has no name."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from provisioner_app.cli.main import main
from tests.support.needs import need

FROZEN = Path(__file__).with_name("format-1")
SERVICE = 61234, 61235  # Its user and group.

# It gives up root after the imports, since the checkout may be closed to others.
START = f"""
import os, sys
from provisioner_app.store import open_store
os.chroot(sys.argv[1]); os.chdir("/")
os.setgroups([]); os.setgid({SERVICE[1]}); os.setuid({SERVICE[0]})
store = open_store("provisioner.db")
store.commit({{("meta", "written"): {{}}}})
print(len(store.load()["connections"]))
"""


@pytest.fixture
def state(tmp_path):
    need(os.geteuid() == 0, "root")
    (folder := tmp_path / "state").mkdir(0o700)
    os.chown(folder, *SERVICE)
    return folder


def restore(state, *options):
    options += "--store", state / "provisioner.db", "--topology", FROZEN / "topology.json"
    return main(["store", "import", *map(str, (FROZEN / "export.json", *options))])


def connections_at_next_start(state):
    """The service ends without closing the store, as if it had been killed."""
    script = f"{START}sys.stdout.flush(); os._exit(0)"
    return int(subprocess.check_output([sys.executable, "-c", script, state]))


def owners(state):
    return {each.name: (each.lstat().st_uid, each.lstat().st_gid) for each in state.iterdir()}


@pytest.mark.parametrize("before", ["nothing", "a killed service's", "format 1", "root's"])
def test_the_service_starts_on_what_root_restored(state, before):
    store = state / "provisioner.db"
    if before == "a killed service's":
        assert connections_at_next_start(state) == 0
    elif before != "nothing":
        shutil.copyfile(FROZEN / "store.sqlite", store)
    if before == "format 1":
        os.chown(store, *SERVICE)
    assert restore(state, "--replace") == 0
    assert set(owners(state).values()) == {SERVICE}
    assert connections_at_next_start(state) == 6


def test_an_export_leaves_nothing_of_roots_beside_the_store(state, tmp_path):
    restore(state)
    backup, store = tmp_path / "backup.json", state / "provisioner.db"
    assert main(["store", "export", str(backup), "--store", str(store)]) == 0
    assert set(owners(state).values()) == {SERVICE}
    assert connections_at_next_start(state) == 6


def test_a_refused_import_gives_away_only_what_it_made(state):
    (state / "provisioner.db").write_text("root's notes")
    assert restore(state) == 2
    assert owners(state) == {"provisioner.db": (0, 0), "provisioner.db.lock": SERVICE}


def test_other_files_stay_roots(state, tmp_path):
    for name in ("state/provisioner.db.old", "linked", "pointed at"):
        (tmp_path / name).touch()
    (state / "provisioner.db.format-8").hardlink_to(tmp_path / "linked")
    (state / "provisioner.db.format-9").symlink_to(tmp_path / "pointed at")
    assert restore(state) == 0
    kept = [each.name for each in sorted(state.iterdir()) if each.stat().st_uid == 0]
    assert kept == [f"provisioner.db.{end}" for end in ("format-8", "format-9", "old")]
