"""Runs a policy's file, and lets it import the modules that lie beside it."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from threading import RLock
from types import ModuleType
from typing import NamedTuple

from provisioner_app.formats.files.text import read_text

_loading = RLock()


class PolicyFile(NamedTuple):
    """A file's text and its real folder. A simulation's workers get this, and need no file."""

    name: str
    text: str
    folder: str

    @classmethod
    def read(cls, name: str) -> "PolicyFile":
        path = Path(name).expanduser()
        return cls(name, read_text(path), str(path.resolve().parent))

    def run(self) -> ModuleType:
        module = ModuleType(f"{__package__}.from_file")
        module.__file__ = self.name
        with _loading:
            _beside.turn_to(self.folder)
            sys.modules[module.__name__] = module  # Where dataclasses look for it.
            exec(compile(self.text, self.name, "exec"), vars(module))
        return module


class _Beside:
    """Finds modules in the folder of the policy that was loaded last.

    It is asked after Python's own finders, so a file there cannot stand in for a library that the
    controller needs.
    """

    def __init__(self) -> None:
        self._folder = ""
        self._found: set[str] = set()

    def turn_to(self, folder: str) -> None:
        """Forget the last policy's modules. They hold its state, and their names may recur."""
        for name in list(sys.modules) if self._found else ():
            if name.partition(".")[0] in self._found:
                del sys.modules[name]
        self._folder, self._found = folder, set()
        if self not in sys.meta_path:
            sys.meta_path.append(self)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, [self._folder]) if path is None else None
        if spec:
            self._found.add(name)
        return spec


_beside = _Beside()
