"""All that the userspace datapath needs for queues to work, in the lab or on any Open vSwitch."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mininet_topos.machine import run, succeeds
from mininet_topos.queues import QueueKeeper
from mininet_topos.send_buffer import SendBufferKeeper

_VSCTL = ("ovs-vsctl", "--timeout=10", "--no-wait")
_MARK = "provisioner-classifier"  # The controller warns of a userspace bridge without it.


@contextmanager
def classifying() -> Iterator[QueueKeeper]:
    """Keep the queues working for the Open vSwitch that `ovs-vsctl` talks to."""
    with ExitStack() as undo:
        run(*_VSCTL, "set", "Open_vSwitch", ".", f"external_ids:{_MARK}=true")
        undo.callback(succeeds, *_VSCTL, "remove", "Open_vSwitch", ".", "external_ids", _MARK)
        queues = QueueKeeper(_ports_with_our_queues)
        for keeper in (queues, SendBufferKeeper(_vswitchd_pid)):
            keeper.start()
            undo.callback(keeper.stop)
        queues.catch_up()
        yield queues


def _ports_with_our_queues() -> list[str]:
    def rows(table: str, columns: str) -> list[list[str]]:
        listing = "--format=csv", "--data=bare", "--no-headings", f"--columns={columns}", "list"
        return [line.split(",", 1) for line in run(*_VSCTL, *listing, table).splitlines()]

    ours = {uuid for uuid, ids in rows("QoS", "_uuid,external_ids") if "provisioner-switch" in ids}
    return [name for qos, name in rows("Port", "qos,name") if qos in ours]


def _vswitchd_pid() -> int | None:
    folder = Path(os.environ.get("OVS_RUNDIR") or "/var/run/openvswitch")
    with suppress(ValueError):
        return int((folder / "ovs-vswitchd.pid").read_text())
    return None
