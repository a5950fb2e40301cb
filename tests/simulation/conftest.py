import json

import pytest

from provisioner_app.cli.main import main
from provisioner_app.formats.topology import load_topology


@pytest.fixture(scope="session")
def usnet():
    return load_topology("usnet")


@pytest.fixture
def json_of(capsys):
    """Runs a command that must succeed, and gives its JSON."""

    def run(*arguments):
        code = main([*map(str, arguments), "--json"])
        printed = capsys.readouterr()
        assert code == 0, printed.err
        return json.loads(printed.out)

    return run


@pytest.fixture
def simulate(json_of):
    """Runs the command, in this process unless told where else, and gives its JSON."""

    def run(*arguments):
        where = [] if {"--workers", "--scheduler"} & set(arguments) else ["--workers", "1"]
        return json_of("simulate", *arguments, *where)

    return run


@pytest.fixture
def refusal(capsys):
    """Runs a command that must be refused as bad input, and gives its one line."""

    def run(*arguments):
        assert main([str(each) for each in arguments]) == 2
        printed = capsys.readouterr()
        assert not printed.out
        [line] = [line for line in printed.err.splitlines() if not line.startswith("warning")]
        return line

    return run
