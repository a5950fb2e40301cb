"""A lab's folder: its sockets, logs and store, and the list of hosts that commands look up.

Each network namespace has a folder of its own, and so can hold one lab. File locks tell a
running lab from what a killed one left, since the kernel drops them when their owner dies.
"""

import fcntl
import json
import os
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from mininet_topos.machine import LabError, network_namespace
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import port_id

_RECORD = "hosts.json"


@dataclass(frozen=True)
class HostRecord:
    """The host behind a port: the process that holds its namespace, and its IP addresses."""

    pid: int
    address: str
    addresses: Sequence[str] = ()


def folder_path() -> Path:
    """The folder of the lab in the caller's network namespace."""
    return Path(f"/run/provisioner-lab-{network_namespace()}")


class Folder:
    """The folder, held by this process alone until `remove`."""

    def __init__(self) -> None:
        self.path = folder_path()
        self.path.mkdir(exist_ok=True)
        self._locks = [os.open(self.path, os.O_RDONLY)]
        if not _lock(self._locks[0], fcntl.LOCK_EX):
            os.close(self._locks[0])
            raise LabError(
                "a lab is already running here: stop it, or start this one under `unshare --net`"
            )

    def empty(self) -> None:
        for entry in self.path.iterdir():
            entry.unlink()

    def publish(self, hosts: dict[str, HostRecord]) -> None:
        """Let `find_host` see these hosts, for as long as this process lives."""
        draft = self.path / f"{_RECORD}.new"
        draft.write_text(json.dumps({node: asdict(host) for node, host in hosts.items()}))
        self._locks.append(os.open(draft, os.O_RDONLY))
        fcntl.flock(self._locks[-1], fcntl.LOCK_EX)
        draft.replace(self.path / _RECORD)

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        while self._locks:
            os.close(self._locks.pop())


def find_host(node: str, port: str | None = None) -> HostRecord:
    """The host of a node or of its named port, in the lab of the caller's network namespace."""
    hosts = _published_hosts()
    if hosts is None:
        raise LabError("no lab is ready here: start one with `provisioner lab up`")
    if (wanted := port_id(node, port)) not in hosts:
        known = ", ".join(map(repr, list(hosts)[:30])) + (", ..." if len(hosts) > 30 else "")
        raise InputError(f"unknown {'port' if port else 'node'} {wanted!r}; the lab has {known}")
    return hosts[wanted]


def _published_hosts() -> dict[str, HostRecord] | None:
    try:
        with (folder_path() / _RECORD).open() as record:
            if _lock(record.fileno(), fcntl.LOCK_SH):
                return None  # The lab was killed, and its process ids may have been reused.
            return {node: HostRecord(**host) for node, host in json.load(record).items()}
    except FileNotFoundError:
        return None
    except PermissionError:
        raise LabError("the lab's folder is for root to read: use sudo") from None


def _lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
