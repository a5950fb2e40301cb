"""Keeps full queues from starving the others on the userspace datapath.

There, ovs-vswitchd sends on all ports through one packet socket, and a packet counts against
that socket's buffer for as long as it waits in a queue. Three full queues use up the default
buffer, and every other port then drops its packets. Open vSwitch has no option for the size, and
the sysctl is the whole machine's, so the socket is borrowed from that process and set there.
"""

import contextlib
import ctypes
import os
import socket
import threading
from collections.abc import Callable
from pathlib import Path

_BUFFER_BYTES = 256 << 20  # A limit only: nothing is set aside.
_SO_SNDBUFFORCE = 32
_SYS_PIDFD_GETFD = 438


class SendBufferKeeper(threading.Thread):
    """Widens the socket of each ovs-vswitchd, which opens it to send its first packet."""

    def __init__(self, find_pid: Callable[[], int | None]) -> None:
        super().__init__(name="send-buffer", daemon=True)
        self._find_pid = find_pid
        self._stopping = threading.Event()

    def run(self) -> None:
        widened: set[str] = set()
        while not self._stopping.wait(0.2):
            # Linux before 5.6 cannot lend a socket. Short queues are then the only protection.
            with contextlib.suppress(OSError):
                pid = self._find_pid()
                if pid and (sockets := _unbound_packet_sockets(pid)) != widened:
                    _widen(pid, sockets)
                    widened = sockets

    def stop(self) -> None:
        self._stopping.set()
        self.join()


def _unbound_packet_sockets(pid: int) -> set[str]:
    _, *lines = Path(f"/proc/{pid}/net/packet").read_text().splitlines()
    rows = [line.split() for line in lines]
    return {f"socket:[{inode}]" for _, _, _, _, interface, *_, inode in rows if interface == "0"}


def _widen(pid: int, sockets: set[str]) -> None:
    for link in Path(f"/proc/{pid}/fd").iterdir():
        if str(link.readlink()) in sockets:
            with _borrow(pid, int(link.name)) as sender:
                sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)


def _borrow(pid: int, descriptor: int) -> socket.socket:
    process = os.pidfd_open(pid)
    try:
        copy = ctypes.CDLL(None, use_errno=True).syscall(_SYS_PIDFD_GETFD, process, descriptor, 0)
        if copy < 0:
            raise OSError(ctypes.get_errno(), "pidfd_getfd")
        return socket.socket(fileno=copy)
    finally:
        os.close(process)
