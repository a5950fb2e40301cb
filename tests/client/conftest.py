import json
import shlex
import socket

import pytest

from provisioner_app.cli.main import main
from provisioner_app.client import Client
from tests.support.controller import RunningController


@pytest.fixture
def run(capsys):
    """Runs a command and checks its exit code. Gives its output, its JSON, or its error line."""

    def run_command(*arguments, code=0):
        found = main([str(each) for each in arguments])
        out, err = capsys.readouterr()
        assert found == code, out + err
        if code > 1:
            assert err.count("\n") == 1
            return err
        return json.loads(out) if "--json" in arguments else out

    return run_command


@pytest.fixture
def own_port():
    """A socket of the test's own, which refuses connections until it is told to listen."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held, f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(scope="session")
def _triangle(tmp_path_factory):
    folder, odd = tmp_path_factory.mktemp("controller"), "D/1, west"
    links = [
        {"source": a, "target": b, "capacity": "10G"} for a, b in ("AB", "BC", "AC", ("C", odd))
    ]
    (folder / "net.json").write_text(json.dumps({"nodes": [*"ABC", odd], "links": links}))
    with RunningController(folder, topology="net.json") as running:
        yield running


@pytest.fixture
def triangle(_triangle):
    """A controller on the empty links A-B, B-C, A-C and C-"D/1, west". Its history is shared."""
    yield _triangle
    client = Client(_triangle.url)
    for each in client.connections():
        client.release(each["id"])
    for link in client.links():
        if link["drained"]:
            client.drain(link["id"], undo=True)


@pytest.fixture
def cli(triangle, run, monkeypatch):
    """Takes a command line."""
    monkeypatch.setenv("PROVISIONER_URL", triangle.url)
    return lambda line, code=0: run(*shlex.split(line), code=code)
