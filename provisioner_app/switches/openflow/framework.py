"""Ryu, or os-ken where Ryu is not installed: the same framework under two sets of names."""

import importlib
import sys
from importlib.util import find_spec
from typing import Any


def _package() -> str:
    for package in ("ryu", "os_ken"):  # If a manager is already running, use its package.
        if f"{package}.base.app_manager" in sys.modules:
            return package
    return "ryu" if find_spec("ryu") else "os_ken"


PACKAGE = _package()
NAME = "Ryu" if PACKAGE == "ryu" else "os-ken"
APP_CLASS = "RyuApp" if PACKAGE == "ryu" else "OSKenApp"


def module(name: str) -> Any:
    """One of the framework's modules, such as "controller.handler"."""
    from eventlet import wsgi  # Imported late: the manager must patch the standard library first.

    vars(wsgi).setdefault("ALREADY_HANDLED", object())  # Ryu 4.34 imports what eventlet dropped.
    return importlib.import_module(f"{PACKAGE}.{name}")
