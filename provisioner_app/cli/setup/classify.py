"""`provisioner classify`."""

import os
import shutil
import signal
import sys

import click

from provisioner_app.classifier.commands import CommandError
from provisioner_app.classifier.service import STOP_SIGNALS, classifying


@click.command()
def classify() -> None:
    """Make queues work on Open vSwitch's userspace datapath, until Ctrl-C.

    That datapath ignores the queue that a flow picks. Run this as root on the switches' machine,
    for as long as they are in use. The lab runs it by itself, and the kernel datapath needs it
    only for the setting FRAME_OVERHEAD.
    """
    if sys.platform != "linux" or os.geteuid():
        raise click.ClickException("this needs root, on the Linux machine that has the switches")
    if missing := [name for name in ("ovs-vsctl", "tc") if not shutil.which(name)]:
        raise click.ClickException(f"{' and '.join(missing)} must be on PATH")
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        with classifying():
            click.echo("Classifying packets into Provisioner's queues. Ctrl-C stops.")
            signal.sigwait(STOP_SIGNALS)
    except CommandError as error:
        raise click.ClickException(str(error)) from None
