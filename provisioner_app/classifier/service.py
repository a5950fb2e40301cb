"""Starts and stops the classifier's threads."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from provisioner_app.classifier.commands import run, succeeds
from provisioner_app.classifier.ovsdb_rows import VSCTL
from provisioner_app.classifier.qdiscs import QdiscThread
from provisioner_app.classifier.send_buffer import SendBufferThread
from provisioner_app.switches.ovsdb.row_keys import CLASSIFIER

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def classifying() -> Iterator[QdiscThread]:
    """Keep the queues working for the Open vSwitch that `ovs-vsctl` talks to."""
    with ExitStack() as undo:
        run(*VSCTL, "set", "Open_vSwitch", ".", f"external_ids:{CLASSIFIER}=true")
        undo.callback(succeeds, *VSCTL, "remove", "Open_vSwitch", ".", "external_ids", CLASSIFIER)
        qdiscs = QdiscThread()
        for thread in (qdiscs, SendBufferThread()):
            thread.start()
            undo.callback(thread.stop)
        qdiscs.catch_up()
        yield qdiscs
