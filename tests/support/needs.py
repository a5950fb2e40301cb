"""What a test needs of the machine: missing, it is a skip at a desk and a failure in CI."""

import os
import shutil

import pytest

from tests.support.quick import leave_out


def need(condition, what):
    leave_out(what)
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def need_programs(*names):
    for name in names:
        need(shutil.which(name), f"{name} (`make system-packages` installs it)")
