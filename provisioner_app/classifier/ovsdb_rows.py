"""Reads the QoS and Queue rows that the controller wrote to OVSDB, and watches them for changes."""

import json
import os
import socket
from pathlib import Path
from typing import NamedTuple

from provisioner_app.classifier.commands import run
from provisioner_app.switches.ovsdb.row_keys import ACCESS, FRAMES, OVERHEAD, SWITCH

VSCTL = ("ovs-vsctl", "--timeout=10", "--no-wait")

_COLUMNS = {
    "Port": "name,qos",
    "QoS": "_uuid,external_ids,other_config,queues",
    "Queue": "_uuid,external_ids",
}
_MONITORED = {"QoS": {"columns": ["other_config"]}, "Queue": {"columns": ["external_ids"]}}
_KEYS = [key.encode() for key in (ACCESS, FRAMES, OVERHEAD)]


class QueuedPort(NamedTuple):
    """A port with our queues. `frames` says, by queue, which frames that queue is for."""

    is_access: bool
    frames: dict[int, str]
    overhead_bytes: int


def run_folder() -> Path:
    """Where the Open vSwitch that `ovs-vsctl` talks to has its sockets."""
    return Path(os.environ.get("OVS_RUNDIR") or "/var/run/openvswitch")


def queued_ports() -> dict[str, QueuedPort]:
    """The ports that have our queues, by name, read in one transaction."""
    lists = (("--", f"--columns={columns}", "list", table) for table, columns in _COLUMNS.items())
    listing = run(*VSCTL, "--format=json", *(word for each in lists for word in each))
    ports, qos_rows, queue_rows = (json.loads(line)["data"] for line in listing.splitlines())
    frames = {uuid: dict(ids).get(FRAMES) for (_, uuid), (_, ids) in queue_rows}
    ours = {}
    for (_, uuid), (_, ids), (_, config), (_, queues) in qos_rows:
        if SWITCH in dict(ids):
            marked = {number: text for number, (_, row) in queues if (text := frames[row])}
            overhead = dict(config).get(OVERHEAD, "")
            overhead_bytes = int(overhead) if overhead.isdecimal() else 0
            ours[uuid] = QueuedPort(ACCESS in dict(config), marked, overhead_bytes)
    return {name: ours[qos[1]] for name, qos in ports if qos[0] == "uuid" and qos[1] in ours}


class RowWatcher:
    """An OVSDB monitor. Updates are searched for our keys and not parsed, so most cost nothing."""

    def __init__(self) -> None:
        # For `select`: one socket while connected, else none.
        self.sockets: list[socket.socket] = []
        self._tail = b""

    def has_changed(self) -> bool:
        """Whether the result of `queued_ports` may have changed since the last call."""
        found = False
        try:
            if not self.sockets:
                self._connect()
                found = True
            while chunk := self.sockets[0].recv(1 << 16, socket.MSG_DONTWAIT):
                text = self._tail + chunk  # A key may be split across two reads.
                found |= any(key in text for key in _KEYS)
                self._tail = text[-max(map(len, _KEYS)) :]
        except BlockingIOError:
            return found
        except OSError:
            pass  # The database is unreachable. Reconnecting will count as a change.
        self.close()
        return False

    def close(self) -> None:
        while self.sockets:
            self.sockets.pop().close()

    def _connect(self) -> None:
        self.sockets.append(database := socket.socket(socket.AF_UNIX))
        database.connect(str(run_folder() / "db.sock"))
        request = {"id": 0, "method": "monitor", "params": ["Open_vSwitch", None, _MONITORED]}
        database.sendall(json.dumps(request).encode())
