"""A program that carries frames between pairs of tap interfaces, each pair after its own delay.

    python -m mininet_topos.delay_line s1-eth2,s2-eth2,4.5 ...

Linux's netem would have to be a port's root qdisc, which is where Open vSwitch keeps its queues.
Here a frame leaves those queues first, and is then delayed, as on a real cable.
"""

import fcntl
import heapq
import itertools
import os
import select
import socket
import struct
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, NoReturn

_TUNSETIFF, _TUNSETCARRIER, _SIOCGIFFLAGS = 0x400454CA, 0x400454E2, 0x8913
_TAP_WITHOUT_HEADER, _IFF_UP, _RTMGRP_LINK = 0x1002, 0x1, 0x1
_NAME_AND_FLAGS = struct.Struct("16sH22x")
_FRAMES_AT_ONCE = 64  # From one tap, so that a flood there holds up no other link.


class _Way(NamedTuple):
    """One direction of a link. Frames that the interface `name` sends come out at `far`."""

    name: str
    far: int
    delay_s: float


class DelayLine:
    def __init__(self, links: Sequence[tuple[str, str, float]]) -> None:
        """Each link is two existing taps, and its delay in seconds."""
        self._link_events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._link_events.bind((0, _RTMGRP_LINK))
        self._link_events.setblocking(False)
        self._ways: dict[int, _Way] = {}  # By the descriptor that frames are read from.
        for one, other, delay_s in links:
            near, far = _attach(one), _attach(other)
            self._ways |= {near: _Way(one, far, delay_s), far: _Way(other, near, delay_s)}
        self._in_flight: list[tuple[float, int, int, bytes]] = []  # Due, order, descriptor, frame.
        self._order = itertools.count()

    def run(self) -> NoReturn:
        ready = select.epoll()
        for descriptor in (self._link_events.fileno(), *self._ways):
            ready.register(descriptor, select.EPOLLIN)
        self._mirror_link_states()
        while True:
            # epoll itself can wait only for whole milliseconds.
            select.select([ready], [], [], self._deliver_what_is_due())
            for descriptor, events in ready.poll(0):
                if descriptor not in self._ways:
                    self._mirror_link_states()
                elif events & select.EPOLLERR:  # Its interface has been deleted.
                    ready.unregister(descriptor)
                else:
                    self._take_frames(descriptor)

    def _take_frames(self, descriptor: int) -> None:
        _, far, delay_s = self._ways[descriptor]
        for frame in itertools.islice(_waiting(descriptor), _FRAMES_AT_ONCE):
            due_s = time.monotonic() + delay_s
            heapq.heappush(self._in_flight, (due_s, next(self._order), far, frame))

    def _deliver_what_is_due(self) -> float | None:
        """Returns the time until the next frame is due, if there is one."""
        while self._in_flight:
            if (left_s := self._in_flight[0][0] - time.monotonic()) > 0:
                return left_s
            *_, far, frame = heapq.heappop(self._in_flight)
            with suppress(OSError):  # That end is down.
                os.write(far, frame)
        return None

    def _mirror_link_states(self) -> None:
        """An end that is down takes the carrier from the other end, as with a veth."""
        for _ in _waiting(self._link_events.fileno()):
            pass
        for name, far, _ in self._ways.values():
            with suppress(OSError):
                fcntl.ioctl(far, _TUNSETCARRIER, struct.pack("i", self._is_up(name)))

    def _is_up(self, name: str) -> bool:
        try:
            request = _NAME_AND_FLAGS.pack(name.encode(), 0)
            answer = fcntl.ioctl(self._link_events, _SIOCGIFFLAGS, request)
        except OSError:
            return False
        return bool(_NAME_AND_FLAGS.unpack(answer)[1] & _IFF_UP)


def _attach(name: str) -> int:
    descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(descriptor, _TUNSETIFF, _NAME_AND_FLAGS.pack(name.encode(), _TAP_WITHOUT_HEADER))
    return descriptor


def _waiting(descriptor: int) -> Iterator[bytes]:
    with suppress(OSError):
        while True:
            yield os.read(descriptor, 1 << 16)


if __name__ == "__main__":
    stated = (each.split(",") for each in sys.argv[1:])
    line = DelayLine([(one, other, float(delay_ms) / 1000) for one, other, delay_ms in stated])
    print("ready", flush=True)
    line.run()
