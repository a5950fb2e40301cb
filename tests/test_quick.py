"""`pytest --quick` finds out by itself which tests are not for it."""

import re
import subprocess
import sys
from pathlib import Path

TESTS = """
import subprocess, pytest
from tests.support.controller import RunningController
from tests.support.etcd import Etcd

def test_plain(): subprocess.run(["true"], check=True)
def test_controller(tmp_path): RunningController(tmp_path)
def test_etcd(tmp_path): Etcd(tmp_path)
def test_directly(): subprocess.run(["etcd", "--version"])
def test_by_a_shell(): subprocess.run("true; ovs-vsctl --version", shell=True)
@pytest.mark.slow
def test_slow(): pass
"""


def test_it_leaves_out_what_asks_for_a_server_and_fails_what_starts_one_unasked(tmp_path):
    (tmp_path / "test_some.py").write_text(TESTS)
    options = "--disable-plugin-autoload", "-p", "tests.conftest", "--quick", "-v"
    command = sys.executable, "-m", "pytest", *options, tmp_path / "test_some.py"

    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)

    assert dict(re.findall(r"::test_(\w+) ([A-Z]+)", done.stdout)) == {
        "plain": "PASSED",
        "controller": "SKIPPED",
        "etcd": "SKIPPED",
        "directly": "FAILED",
        "by_a_shell": "FAILED",
    }
    assert "a quick test started etcd" in done.stdout
