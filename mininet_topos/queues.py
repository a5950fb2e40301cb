"""Makes queues work on the userspace datapath.

There, Open vSwitch builds an HTB class for each queue but ignores `set_queue`, so every packet
lands in queue 0. The controller numbers each queue after the VLAN id that its connection has on
that link, so a classifier on the port can pick the class from the packet's tag. On a customer's
port no tag is ours, and each queue's row says which frames it is for.

It also sends a port's packets in batches, and gives up on a batch at the first one that a full
queue refuses, so a flood would cost its neighbours their packets. A queue that drops its oldest
packet instead refuses none.
"""

import errno
import select
import socket
import struct
import threading
import time
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress

from mininet_topos.filters import QDISC, link_filters, port_filters
from mininet_topos.machine import LabError, run, succeeds
from mininet_topos.our_rows import frames_by_queue, ports_with_our_queues

_LINK_CLASS = QDISC + 0xFFFE  # The parent of the queues.
_RTMGRP_TC, _SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 8, 26, 33
_EVENT_BYTES = 32 << 20  # A limit only: nothing is set aside.
_RTM_NEWQDISC, _RTM_NEWTCLASS, _RTM_DELTCLASS = 36, 40, 41
_NETLINK_TCMSG = struct.Struct("=IH10x4xiI")  # Length, type, interface index, handle.
_NEW_QDISC = struct.Struct("=IHH8x 4xiII4x HH16s")  # A header, a tcmsg and one attribute.
_REQUEST_TO_CREATE, _TCA_KIND = 0x601, 1  # NLM_F_REQUEST, NLM_F_EXCL and NLM_F_CREATE.
_REVIEW_S = 5.0
_PAUSE_S = 0.05  # So that one look serves a burst of changes.


class QueueKeeper(threading.Thread):
    """Mends each qdisc and class on the ports with our queues, as they appear."""

    def __init__(self) -> None:
        super().__init__(name="queue-keeper", daemon=True)
        self._seen: set[int] = set()  # Other people's too.
        self._put_off: set[tuple[int, int]] = set()  # News from while the database is away.
        self._access: set[str] = set()
        self._filters: dict[str, dict[tuple[int, int], str]] = {}  # By port, as last set.
        self._mending = threading.Lock()
        self._ports: dict[int, str] = {}
        self._stopping = threading.Event()
        self._events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._events.bind((0, _RTMGRP_TC))
        _hear_only_news(self._events)

    def run(self) -> None:
        review_at = 0.0
        with self._events:
            while not self._stopping.wait(_PAUSE_S):
                select.select([self._events], [], [], 0.1)
                self._mend(self._announced())
                if time.monotonic() > review_at:  # A queue can change hands with no announcement.
                    self._mend((port, _LINK_CLASS) for port in self._access)
                    review_at = time.monotonic() + _REVIEW_S

    def stop(self) -> None:
        self._stopping.set()
        self.join()

    def catch_up(self) -> None:
        """Mend all that exists now, announced or not."""
        self._mend(self._existing())

    def _announced(self) -> set[tuple[str, int]]:
        """The port and handle of what is new."""
        new, self._put_off = self._put_off, set()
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
        new_port = any(index not in self._seen or handle == QDISC for index, handle in new)
        if new_port and not self._look_for_ports():
            self._put_off = new
            return set()
        return {(self._ports[index], handle) for index, handle in new if index in self._ports}

    def _look_for_ports(self) -> bool:
        """Whether the database answered."""
        try:
            names = ports_with_our_queues()
        except LabError:
            return False
        self._access = {name for name, is_access in names.items() if is_access}
        self._seen = {index for index, _ in socket.if_nameindex()}
        self._ports = {index: name for index, name in socket.if_nameindex() if name in names}
        return True

    def _mend(self, handles: Iterable[tuple[str, int]]) -> None:
        with self._mending:
            if not (news := set(handles)):
                return
            fresh = {port for port, handle in news if handle == QDISC}
            wanted = dict.fromkeys(fresh - self._access, link_filters())
            if customers := {port for port, _ in news} & self._access:
                with suppress(LabError):
                    wanted |= {k: port_filters(v) for k, v in frames_by_queue(customers).items()}
            commands = [f"filter del dev {port} parent 1:" for port in fresh & self._access]
            for port, filters in wanted.items():
                commands += _changes(
                    port, {} if port in fresh else self._filters.get(port, {}), filters
                )
            self._filters |= wanted
            _drop_oldest(each for each in news if each[1] not in (QDISC, _LINK_CLASS))
            if commands:  # Some fail: what they mend is gone again, or was mended before.
                succeeds("tc", "-force", "-batch", "-", lines=commands)

    def _existing(self) -> Iterator[tuple[str, int]]:
        self._look_for_ports()
        for port in self._ports.values():
            yield port, QDISC
            for line in run("tc", "class", "show", "dev", port).splitlines():
                if line.startswith("class htb 1:"):
                    yield port, QDISC + int(line.split()[2].removeprefix("1:"), 16)


def _hear_only_news(events: socket.socket) -> None:
    """At any change, Open vSwitch sets every class again. Those with our leaf are not news."""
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
        elif kind == _RTM_DELTCLASS:  # Only the port's filters need a look.
            yield interface, _LINK_CLASS
        offset += (length + 3) & ~3


def _drop_oldest(classes: Iterable[tuple[str, int]]) -> None:
    """`tc qdisc add ... pfifo_head_drop`, but tc lists all the machine's interfaces for each."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        for port, handle in classes:
            with suppress(OSError):  # It is gone again.
                place = socket.if_nametoindex(port), 0, handle
                head = _NEW_QDISC.size, _RTM_NEWQDISC, _REQUEST_TO_CREATE
                kernel.send(_NEW_QDISC.pack(*head, *place, 4 + 16, _TCA_KIND, b"pfifo_head_drop"))


def _changes(
    port: str, old: dict[tuple[int, int], str], new: dict[tuple[int, int], str]
) -> Iterator[str]:
    for (priority, handle), program in (dict.fromkeys(old, "") | new).items():
        which = f"dev {port} parent 1: prio {priority} handle {handle} bpf"
        if program != old.get((priority, handle)):
            yield (
                f"filter replace {which} bytecode '{program}'" if program else f"filter del {which}"
            )
