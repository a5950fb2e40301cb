import json
import socket

import pytest

from provisioner_app.cli.main import main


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
