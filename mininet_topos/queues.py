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
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from mininet_topos.machine import LabError, run, succeeds

_QDISC = 0x1_0000  # Handle 1:0, which Open vSwitch gives its qdisc. Queue n is class 1:(n + 1).
_LINK_CLASS = _QDISC + 0xFFFE  # The parent of the queues.
_PROGRAM = (  # Classic BPF: opcode, jump if true, jump if false, operand.
    (0x28, 0, 0, 12),  # Load the EtherType.
    (0x15, 0, 12, 0x8100),  # With no VLAN tag, go to the last line.
    (0x30, 0, 0, 14),  # Load the tag's priority.
    (0x35, 0, 5, 7 << 5),  # Below 7 it is a connection's own packet.
    (0x28, 0, 0, 16),  # Load the EtherType inside.
    (0x15, 7, 0, 0x806),  # ARP goes to the control queue,
    (0x15, 0, 2, 0x800),  # and of IPv4,
    (0x30, 0, 0, 27),  # by its protocol,
    (0x15, 4, 0, 1),  # ICMP does.
    (0x28, 0, 0, 14),  # Load the tag,
    (0x54, 0, 0, 0xFFF),  # keep its VLAN id,
    (0x04, 0, 0, _QDISC + 1),  # make that a class,
    (0x16, 0, 0, 0),  # and return it.
    (0x06, 0, 0, _QDISC + 1 + 4095),  # The control queue.
    (0x06, 0, 0, 0),  # No match: the default queue.
)
_BYTECODE = ",".join([str(len(_PROGRAM)), *(" ".join(map(str, step)) for step in _PROGRAM)])

_RTMGRP_TC = 8
_RTM_NEWQDISC, _RTM_NEWTCLASS = 36, 40
_NETLINK_TCMSG = struct.Struct("=IH10x4xiI")  # Length, type, interface index, handle.
_PAUSE_S = 0.05  # Between runs of tc, so that one serves a burst of changes.


class QueueKeeper(threading.Thread):
    """Mends each qdisc and class on the ports that `find_ports` names, as they appear."""

    def __init__(self, find_ports: Callable[[], Iterable[str]]) -> None:
        super().__init__(name="queue-keeper", daemon=True)
        self._find_ports = find_ports
        self._ports: dict[int, str] = {}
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
        new: set[tuple[int, int]] = set()
        overflowed = False
        while True:
            try:
                datagram = self._events.recv(1 << 16, socket.MSG_DONTWAIT)
            except BlockingIOError:
                break
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                overflowed = True
            else:
                new.update(_handles_in(datagram))
        if overflowed:
            return set(self._existing())
        if any(index not in self._ports for index, _ in new):
            self._look_for_ports()
        return {(self._ports[index], handle) for index, handle in new if index in self._ports}

    def _look_for_ports(self) -> None:
        with suppress(LabError):  # The database is away. What it makes later is announced again.
            names = set(self._find_ports())
            self._ports = {index: name for index, name in socket.if_nameindex() if name in names}

    def _existing(self) -> Iterator[tuple[str, int]]:
        self._look_for_ports()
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
