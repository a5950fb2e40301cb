"""What the controller's rows in OVSDB tell the classifier."""

import json
from collections.abc import Collection
from typing import Any

from mininet_topos.machine import run
from provisioner_app.formats.ovsdb_marks import ACCESS, FRAMES, SWITCH

VSCTL = ("ovs-vsctl", "--timeout=10", "--no-wait")


def ports_with_our_queues() -> dict[str, bool]:
    """By name, whether each is a customer's."""
    ours = {
        uuid[1]: ACCESS in dict(config[1])
        for uuid, ids, config in _rows("QoS", "_uuid,external_ids,other_config")
        if SWITCH in dict(ids[1])
    }
    return {name: ours[uuid] for name, uuid in _qos_of_ports().items() if uuid in ours}


def frames_by_queue(ports: Collection[str]) -> dict[str, dict[int, str]]:
    """For each of these ports, by queue, the frames that the queue is for."""
    frames = {
        uuid[1]: dict(ids[1]).get(FRAMES, "") for uuid, ids in _rows("Queue", "_uuid,external_ids")
    }
    queues = {
        uuid[1]: {number: frames[row] for number, (_, row) in rows[1] if frames.get(row)}
        for uuid, rows in _rows("QoS", "_uuid,queues")
    }
    return {name: queues.get(uuid, {}) for name, uuid in _qos_of_ports().items() if name in ports}


def _qos_of_ports() -> dict[str, str]:
    return {name: qos[1] for name, qos in _rows("Port", "name,qos") if qos[0] == "uuid"}


def _rows(table: str, columns: str) -> Any:
    return json.loads(run(*VSCTL, "--format=json", f"--columns={columns}", "list", table))["data"]
