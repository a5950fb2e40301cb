"""Installed with plain pip into a new environment outside the checkout, it works."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE, STDOUT

import pytest

from tests.support.controller import RunningController
from tests.support.lab import Lab, topology_of
from tests.support.lab_controller import Rest
from tests.support.needs import need_programs

# To try another Python: TEST_INSTALL_PYTHON=python3.13 pytest tests/install
PYTHON = os.environ.get("TEST_INSTALL_PYTHON", sys.executable)
CHECKOUT = Path(__file__).parents[2]
PACKAGES = "provisioner_app", "mininet_topos"

pytestmark = pytest.mark.timeout(900)


def run(*command, **options):
    done = subprocess.run(command, stdout=PIPE, stderr=STDOUT, text=True, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the files as they are now, committed or not."""
    need_programs("git")
    folder = tmp_path_factory.mktemp("repository")
    for name in PACKAGES:
        shutil.copytree(
            CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-nm", "Snapshot"]):
        run("git", *identity, *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def built(repository, tmp_path_factory):
    """The wheel, made from the sdist, and all that the build printed."""
    folder = tmp_path_factory.mktemp("dist")
    # With this variable set, setuptools warns about any package.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    log = run(sys.executable, "-m", "build", "--outdir", folder, repository, cwd=folder, env=env)
    (wheel,) = folder.glob("*.whl")
    return wheel, log


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(PYTHON, "-m", "venv", folder)
    return folder


@pytest.fixture(scope="module", params=["wheel", pytest.param("git URL", marks=pytest.mark.soak)])
def installed(request, repository, built, venv):
    """The environment's scripts. Only the dependencies are kept from one way to the next."""
    pip = venv / "bin" / "pip"
    wheel, _ = built
    source = wheel if request.param == "wheel" else f"git+file://{repository}"
    run(pip, "install", "--no-compile", source, cwd=venv)
    yield venv / "bin"
    run(pip, "uninstall", "--yes", "provisioner", cwd=venv)


def test_the_build_warns_of_nothing(built):
    _, log = built

    assert [line for line in log.splitlines() if "warning" in line.lower()] == []


def test_every_file_is_installed(installed, repository, venv):
    (site,) = venv.glob("lib/python*/site-packages")
    files = run("git", "ls-files", *PACKAGES, cwd=repository).splitlines()

    assert [name for name in files if not (site / name).is_file()] == []


def test_the_controller_serves(installed, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{installed}{os.pathsep}{os.defpath}")
    with RunningController(tmp_path) as controller:
        assert "os-ken" in controller.log
        assert controller.post(source="1", destination="24", bandwidth="10Gbps").status_code == 201
        assert "<html" in controller.call("GET", "/").text


@pytest.mark.soak
def test_the_sweep_draws_its_plot(installed, tmp_path):
    script = shutil.copy(CHECKOUT / "examples" / "sweep.py", tmp_path)
    printed = run(installed / "python", script, "2", cwd=tmp_path, env={"HOME": str(tmp_path)})

    assert printed.count("±") == 7
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.lab
def test_the_lab_throttles(installed):
    as_under_sudo = {"PATH": os.defpath}
    program = installed / "provisioner"
    with Lab(topology_of("A-B"), options=(), program=program, environment=as_under_sudo) as lab:
        assert "os-ken" in (lab.folder / "controller.log").read_text()
        controller = Rest(lab.namespace)
        controller.connect("A", "B", "20Gbps", min_bandwidth="5Gbps", price_per_gbit=1)
        controller.connect("A", "B", "12Gbps", price_per_gbit=9, match={"protocol": "icmp"})

        lab.run(program, "lab", "exec", "A", "--", "ping", "-c1", "-w30", lab.address("B"))
        lab.flow("A", "B").wait_for_rate(8e6)
