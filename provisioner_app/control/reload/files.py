"""This controller's own topology and class files, which may differ from the applied network."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from provisioner_app.control.model.applied_network import AppliedNetwork
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.service_class import PAPER_CLASSES, ServiceClass
from provisioner_app.formats.service_classes import load_service_classes
from provisioner_app.formats.topology import read_topology
from provisioner_app.settings import Settings

# The settings that say what to read. A change of any other needs a restart.
_RELOADED = ("topology", "capacity", "capacity_unit", "service_classes")


class Files(NamedTuple):
    topology: Topology
    classes: Mapping[str, ServiceClass]
    warnings: list[str]

    @property
    def digest(self) -> str:
        return AppliedNetwork(self.topology, self.classes).digest


def read_files(settings: Settings) -> Files:
    """Raises `InputError`, which names the file and the line."""
    topology, warnings, _ = read_topology(
        settings.topology, settings.capacity, settings.capacity_unit
    )
    return Files(topology, read_classes(settings), warnings)


def read_classes(settings: Settings) -> Mapping[str, ServiceClass]:
    path = settings.service_classes
    return load_service_classes(path) if path else PAPER_CLASSES


def stamps(settings: Settings) -> list[object]:
    """A value that changes when one of the files does."""
    found: list[object] = []
    for path in filter(None, (Path(settings.topology), settings.service_classes)):
        with suppress(OSError):
            found.append((path, path.stat().st_ctime_ns))
    return found


def needing_a_restart(running: Settings, edited: Settings) -> list[str]:
    names = (name for name in Settings.model_fields if name not in _RELOADED)
    return [name.upper() for name in names if getattr(running, name) != getattr(edited, name)]
