"""Adds filters and leaf qdiscs to Open vSwitch's HTB queues, for the userspace datapath.

There, Open vSwitch builds an HTB class for each queue but ignores `set_queue`, so every packet
lands in queue 0. The controller numbers each queue after the VLAN id that its connection has on
that link, so a classifier on the port can pick the class from the packet's tag. On a customer's
port no tag is ours, and each queue's row says which frames it is for.

That datapath also sends a port's packets in batches, and drops the rest of a batch once a full
queue refuses a packet. A flood on one connection would then cost the others their packets. So each
queue gets a head-drop qdisc, which drops its oldest packet and never refuses a new one.

On either datapath, OVSDB has no way to have a frame's overhead counted, so that is set here too.
"""

import errno
import json
import select
import socket
import struct
import threading
from array import array
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress

from provisioner_app.classifier.commands import CommandError, run, succeeds
from provisioner_app.classifier.filters import CIRCUITS, QDISC, link_filters, port_filters
from provisioner_app.classifier.ovsdb_rows import QueuedPort, RowWatcher, queued_ports

_LINK_CLASS = QDISC + 0xFFFE  # The parent of the queues.
_RTMGRP_TC, _SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 8, 26, 33
_EVENT_BYTES = 32 << 20  # This is only a limit: no memory is reserved.
_RTM_NEWQDISC, _RTM_NEWTCLASS = 36, 40
_NETLINK_TCMSG = struct.Struct("=IH10x4xiI")  # Length, type, interface index, handle.
_NEW_QDISC = struct.Struct("=IHH8x 4xiII4x HH16s")  # A header, a tcmsg and one attribute.
_REQUEST_TO_CREATE, _TCA_KIND = 0x601, 1  # NLM_F_REQUEST, NLM_F_EXCL and NLM_F_CREATE.
_PAUSE_S = 0.05  # Lets one pass handle a whole burst of changes.


class QdiscThread(threading.Thread):
    """Configures each qdisc and class on the ports with our queues, as netlink announces it."""

    def __init__(self) -> None:
        super().__init__(name="qdiscs", daemon=True)
        self._known_interfaces: set[int] = set()  # Indices, whether ours or not.
        self._deferred: set[tuple[int, int]] = set()  # Events from while OVSDB was unreachable.
        self._names: dict[int, str] = {}  # Our ports' names, by interface index.
        self._ports: dict[str, QueuedPort] = {}  # The ports as last read from OVSDB.
        self._configured: dict[str, QueuedPort] = {}  # The ports as last configured.
        self._is_stale = False
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._rows = RowWatcher()
        self._events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._events.bind((0, _RTMGRP_TC))
        _filter_events(self._events)

    def run(self) -> None:
        with self._events, closing(self._rows):
            while not self._stopping.wait(_PAUSE_S):
                select.select([self._events, *self._rows.sockets], [], [], 0.1)
                self._is_stale |= self._rows.has_changed()
                with self._lock:
                    self._configure(self._new_handles())

    def stop(self) -> None:
        self._stopping.set()
        self.join()

    def catch_up(self) -> None:
        """Configure every qdisc and class that exists now, whether or not it was announced."""
        with self._lock:
            self._configure(set(self._all_handles()))

    def _new_handles(self) -> set[tuple[str, int]]:
        """The port name and handle of each qdisc and class that appeared since the last call."""
        new, self._deferred = self._deferred, set()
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
            return set(self._all_handles())
        new_port = any(
            index not in self._known_interfaces or handle == QDISC for index, handle in new
        )
        if (new_port or self._is_stale) and not self._refresh_ports():
            self._deferred = new
            return set()
        return {(self._names[index], handle) for index, handle in new if index in self._names}

    def _refresh_ports(self) -> bool:
        """Read our ports from OVSDB again, and return whether it answered."""
        try:
            self._ports, self._is_stale = queued_ports(), False
        except CommandError:
            return False
        self._known_interfaces = {index for index, _ in socket.if_nameindex()}
        self._names = {index: name for index, name in socket.if_nameindex() if name in self._ports}
        return True

    def _configure(self, handles: set[tuple[str, int]]) -> None:
        fresh = {name for name, handle in handles if handle == QDISC}
        commands: list[str] = []
        for name, port in self._ports.items():
            before = self._configured.get(name)
            if name in fresh or port != before:
                commands += _filter_changes(name, None if name in fresh else before, port)
                if port.overhead_bytes or (before and before.overhead_bytes):
                    commands += _overhead_changes(name, port.overhead_bytes)
        self._configured = self._ports
        _add_head_drop(each for each in handles if each[1] != QDISC)
        if commands:  # Some commands may fail, since a qdisc can be gone again or not be there yet.
            succeeds("tc", "-force", "-batch", "-", lines=commands)

    def _all_handles(self) -> Iterator[tuple[str, int]]:
        self._refresh_ports()
        for port in self._names.values():
            yield port, QDISC
            for line in run("tc", "class", "show", "dev", port).splitlines():
                if line.startswith("class htb 1:"):
                    yield port, QDISC + int(line.split()[2].removeprefix("1:"), 16)


def _filter_events(events: socket.socket) -> None:
    """Have the kernel drop the events for classes that already have our leaf qdisc.

    Open vSwitch sets every class again at any change, which would flood the socket.
    """
    program = (  # Classic BPF: opcode, jump if true, jump if false, operand.
        (0x28, 0, 0, 4),  # Load the message's type.
        (0x15, 0, 3, socket.htons(_RTM_NEWTCLASS)),
        (0x20, 0, 0, 32),  # Load the handle of the class's leaf, which is 0 until we give it one.
        (0x15, 1, 0, 0),
        (0x06, 0, 0, 0),  # Drop it.
        (0x06, 0, 0, 0xFFFF),  # Keep it.
    )
    code = array("B", b"".join(struct.pack("HBBI", *step) for step in program))
    where = struct.pack("HP", len(program), code.buffer_info()[0])
    events.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, where)
    with suppress(PermissionError):
        events.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _EVENT_BYTES)


def _handles_in(datagram: bytes) -> Iterator[tuple[int, int]]:
    offset = 0
    while offset + _NETLINK_TCMSG.size <= len(datagram):
        length, kind, interface, handle = _NETLINK_TCMSG.unpack_from(datagram, offset)
        if kind in (_RTM_NEWQDISC, _RTM_NEWTCLASS) and QDISC <= handle < _LINK_CLASS:
            yield interface, handle
        offset += (length + 3) & ~3


def _add_head_drop(classes: Iterable[tuple[str, int]]) -> None:
    """Do `tc qdisc add ... pfifo_head_drop` by netlink, as tc lists all interfaces every time."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        for port, handle in classes:
            with suppress(OSError):  # The port is gone again.
                place = socket.if_nametoindex(port), 0, handle
                head = _NEW_QDISC.size, _RTM_NEWQDISC, _REQUEST_TO_CREATE
                kernel.send(_NEW_QDISC.pack(*head, *place, 4 + 16, _TCA_KIND, b"pfifo_head_drop"))


def _filter_changes(name: str, old: QueuedPort | None, new: QueuedPort) -> Iterator[str]:
    """The tc commands to go from `old` to `new`. With no `old`, clear an earlier run's filters."""
    if old is None:
        yield f"filter del dev {name} parent 1:{'' if new.is_access else f' prio {CIRCUITS}'}"
    had, wanted = _filters(old) if old else {}, _filters(new)
    for (priority, handle), program in (dict.fromkeys(had, "") | wanted).items():
        which = f"dev {name} parent 1: prio {priority} handle {handle} bpf"
        if program != had.get((priority, handle)):
            yield (
                f"filter replace {which} bytecode '{program}'" if program else f"filter del {which}"
            )


def _filters(port: QueuedPort) -> dict[tuple[int, int], str]:
    return port_filters(port.frames) if port.is_access else link_filters(port.frames)


def _overhead_changes(name: str, overhead_bytes: int) -> Iterator[str]:
    """The tc command that sets a port's frame overhead, only if the overhead differs.

    Linux announces the change as a new qdisc, so setting it every time would loop for ever.
    """
    with suppress(CommandError):  # The port is gone again.
        for qdisc in json.loads(
            run("tc", "-details", "-json", "qdisc", "show", "dev", name, "root")
        ):
            if (
                qdisc["kind"] == "htb"
                and qdisc.get("stab", {}).get("overhead", 0) != overhead_bytes
            ):
                table = f"stab overhead {overhead_bytes}" if overhead_bytes else ""
                yield f"qdisc change dev {name} root handle 1: {table}"
