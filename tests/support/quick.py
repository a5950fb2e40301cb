"""`pytest --quick`: only the tests that need neither root, servers nor system packages.

Nothing lists them. The helpers that start a server or ask for a program call `leave_out`, and a
test that starts one in any other way fails.
"""

import os
import re
import sys

import pytest

_SERVER = re.compile(
    r"(?:^|[\s/])(ryu-manager|etcd|ovs-\w+|ovsdb-\w+|mn|mnexec|iperf3|ip|tc|mount|unshare"
    r"|prometheus|promtool|chromium|run-driver)(?:\s|$)"
)
_on = False


def switch_on():
    global _on
    _on = True
    sys.addaudithook(_refuse_servers)


def leave_out(need):
    if _on:
        pytest.skip(f"not quick: it needs {need}")


def _refuse_servers(event, arguments):
    if event != "subprocess.Popen":
        return
    program, words, *_ = arguments
    program = os.fsdecode(program)
    # A shell's script may start anything. Playwright's driver is a Node program.
    line = " ".join(map(os.fsdecode, words)) if program.endswith(("sh", "node")) else program
    if found := _SERVER.search(line):
        pytest.fail(f"a quick test started {found[1]}: use a helper that calls `need`, or call it")
