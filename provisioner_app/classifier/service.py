"""All that the userspace datapath needs for queues to work, in the lab or on any Open vSwitch."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from provisioner_app.classifier.commands import run, succeeds
from provisioner_app.classifier.ovsdb_rows import VSCTL
from provisioner_app.classifier.qdiscs import QueueKeeper
from provisioner_app.classifier.send_buffer import SendBufferKeeper
from provisioner_app.switches.ovsdb.row_keys import CLASSIFIER


@contextmanager
def classifying() -> Iterator[QueueKeeper]:
    """Keep the queues working for the Open vSwitch that `ovs-vsctl` talks to."""
    with ExitStack() as undo:
        run(*VSCTL, "set", "Open_vSwitch", ".", f"external_ids:{CLASSIFIER}=true")
        undo.callback(succeeds, *VSCTL, "remove", "Open_vSwitch", ".", "external_ids", CLASSIFIER)
        queues = QueueKeeper()
        for keeper in (queues, SendBufferKeeper()):
            keeper.start()
            undo.callback(keeper.stop)
        queues.catch_up()
        yield queues
