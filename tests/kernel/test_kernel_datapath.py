"""The lab on Open vSwitch's kernel datapath, whatever kernel this machine runs."""

import sys

import pytest

from tests.kernel.virtual_machine import run_in_virtual_machine
from tests.support.needs import need_programs

pytestmark = pytest.mark.kernel


def test_the_kernel_datapath_throttles_without_a_classifier(tmp_path, request, monkeypatch, capsys):
    need_programs("qemu-system-x86_64", "busybox", "cpio", "depmod", "apt-get", "ovs-vswitchd")
    monkeypatch.chdir(request.config.rootpath)

    command = [sys.executable, "-u", "-m", "tests.kernel.in_guest"]
    console = run_in_virtual_machine(command, tmp_path, timeout=3000)

    with capsys.disabled():
        print(f"\n{console}")
    assert "exit code 0" in console
    assert "passed: a_crunch_throttles_traffic" in console
    assert "passed: a missing queue gets no 201" in console
    assert "passed: what is idle is lent" in console
    assert "passed: a customer's BFD does not reach a link" in console
    assert "passed: protected connections fail over" in console
