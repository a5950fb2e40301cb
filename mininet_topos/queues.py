"""Makes queues work on the userspace datapath.

There, Open vSwitch builds an HTB class for each queue but ignores `set_queue`, so every packet
lands in queue 0. The controller numbers each queue after the VLAN id that its connection has on
that link, so a classifier on the port can pick the class from the packet's tag.

It also sends a port's packets in batches, and gives up on a batch at the first one that a full
queue refuses, so a flood would cost its neighbours their packets. A queue that drops its oldest
packet instead refuses none.
"""

import errno
import select
import socket
import struct
import threading
from collections.abc import Iterable, Iterator

from mininet_topos.machine import run, succeeds

_QDISC = 0x1_0000  # Handle 1:0, which Open vSwitch gives its qdisc. Queue n is class 1:(n + 1).
_LINK_CLASS = _QDISC + 0xFFFE  # The parent of the queues.
_PROGRAM = (  # Classic BPF: opcode, jump if true, jump if false, operand.
    (0x28, 0, 0, 12),  # Load the EtherType.
    (0x15, 0, 4, 0x8100),  # With no VLAN tag, go to the last line.
    (0x28, 0, 0, 14),  # Load the tag,
    (0x54, 0, 0, 0xFFF),  # keep its VLAN id,
    (0x04, 0, 0, _QDISC + 1),  # make that a class,
    (0x16, 0, 0, 0),  # and return it.
    (0x06, 0, 0, 0),  # No match: the default queue.
)
_BYTECODE = ",".join([str(len(_PROGRAM)), *(" ".join(map(str, step)) for step in _PROGRAM)])

_RTMGRP_TC = 8
_RTM_NEWQDISC, _RTM_NEWTCLASS = 36, 40
_NETLINK_TCMSG = struct.Struct("=IH10x4xiI")  # Length, type, interface index, handle.
_PAUSE_S = 0.05  # Between runs of tc, so that one serves a burst of changes.


class QueueKeeper(threading.Thread):
    """Mends each qdisc and class on these ports, as the kernel announces it."""

    def __init__(self, ports: Iterable[str]) -> None:
        super().__init__(name="queue-keeper", daemon=True)
        self._ports = {socket.if_nametoindex(port): port for port in ports}
        self._stopping = threading.Event()
        self._events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._events.bind((0, _RTMGRP_TC))

    def run(self) -> None:
        with self._events:
            while not self._stopping.wait(_PAUSE_S):
                select.select([self._events], [], [], 0.1)
                _mend(self._announced())

    def stop(self) -> None:
        self._stopping.set()
        self.join()

    def catch_up(self) -> None:
        """Mend all that exists now, announced or not."""
        _mend(self._existing())

    def _announced(self) -> set[tuple[str, int]]:
        """The port and handle of what is new."""
        new: set[tuple[str, int]] = set()
        overflowed = False
        while True:
            try:
                datagram = self._events.recv(1 << 16, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return set(self._existing()) if overflowed else new
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                overflowed = True
            else:
                found = _handles_in(datagram)
                new |= {(self._ports[i], handle) for i, handle in found if i in self._ports}

    def _existing(self) -> Iterator[tuple[str, int]]:
        for port in self._ports.values():
            yield port, _QDISC
            for line in run("tc", "class", "show", "dev", port).splitlines():
                if line.startswith("class htb 1:"):
                    yield port, _QDISC + int(line.split()[2].removeprefix("1:"), 16)


def _handles_in(datagram: bytes) -> Iterator[tuple[int, int]]:
    offset = 0
    while offset + _NETLINK_TCMSG.size <= len(datagram):
        length, kind, interface, handle = _NETLINK_TCMSG.unpack_from(datagram, offset)
        if kind in (_RTM_NEWQDISC, _RTM_NEWTCLASS) and _QDISC <= handle < _LINK_CLASS:
            yield interface, handle
        offset += (length + 3) & ~3


def _mend(handles: Iterable[tuple[str, int]]) -> None:
    commands = [
        f"filter replace dev {port} parent 1: prio 1 handle 1 bpf bytecode '{_BYTECODE}'"
        if handle == _QDISC
        else f"qdisc add dev {port} parent 1:{handle - _QDISC:x} pfifo_head_drop"
        for port, handle in handles
        if handle != _LINK_CLASS
    ]
    if commands:  # Some fail: what they mend is gone again, or was mended before.
        succeeds("tc", "-force", "-batch", "-", lines=commands)
