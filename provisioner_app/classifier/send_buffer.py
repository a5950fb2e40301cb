"""Keeps full queues from starving the others on the userspace datapath.

There, ovs-vswitchd sends on all ports through one packet socket, and a packet counts against
that socket's buffer for as long as it waits in a queue. Three full queues use up the default
buffer, and every other port then drops its packets. Open vSwitch has no option for the size, and
the sysctl is the whole machine's, so the socket is borrowed from that process and set there.
"""

import ctypes
import errno
import logging
import os
import socket
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from provisioner_app.classifier.ovsdb_rows import run_folder

log = logging.getLogger(__name__)

_BUFFER_BYTES = 256 << 20  # This is only a limit: no memory is reserved.
_SO_SNDBUFFORCE = 32
_SYS_PIDFD_GETFD = 438
_CREDENTIALS = struct.Struct("iII")  # Process, user and group.

_TO_FIND = "Run this as root, in the same container as ovs-vswitchd if it has one"
_TO_BORROW = "Run this as root, and give a container --cap-add SYS_PTRACE"
_TO_SET = "Run this as the machine's own root, and give a container --cap-add NET_ADMIN"


class _BufferError(Exception):
    """The send buffer cannot be enlarged. The message gives the cause and the remedy."""


class SendBufferThread(threading.Thread):
    """Enlarges the send buffer of ovs-vswitchd's packet socket.

    It polls, because ovs-vswitchd opens the socket only to send its first packet, and may restart.
    """

    def __init__(self) -> None:
        super().__init__(name="send-buffer", daemon=True)
        self._folder = run_folder()
        self._pid: int | None = None
        self._enlarged: set[str] = set()
        self._stopping = threading.Event()

    def run(self) -> None:
        last: str | None = None
        logged: set[str] = set()
        while not self._stopping.wait(0.2):
            failure = self._try_to_enlarge()
            # A process that is exiting can cause almost any error, so only a repeated one is
            # logged.
            if failure and failure == last and failure not in logged:
                log.warning(
                    "Warning: cannot enlarge ovs-vswitchd's send buffer, so a few full queues will "
                    "make every port drop packets. %s.",
                    failure,
                )
                logged.add(failure)
            last = failure

    def stop(self) -> None:
        self._stopping.set()
        self.join()

    def _try_to_enlarge(self) -> str | None:
        """Enlarge any new socket's buffer. If that fails, return the cause and the remedy."""
        try:
            with _explained("It cannot be found", _TO_FIND):
                self._pid = self._pid or _vswitchd_pid(self._folder)
                sockets = _unbound_packet_sockets(self._pid) if self._pid else set()
            if self._pid and sockets != self._enlarged:
                _enlarge_all(self._pid, sockets)
                self._enlarged = sockets
        except (FileNotFoundError, ProcessLookupError):  # ovs-vswitchd has exited.
            self._pid = None
        except _BufferError as error:
            return str(error)
        return None


@contextmanager
def _explained(what: str, remedy: str) -> Iterator[None]:
    """Turn an `OSError` into a `_BufferError`, unless it only means that the process is gone."""
    try:
        yield
    except (FileNotFoundError, ProcessLookupError):
        raise
    except OSError as error:
        if error.errno == errno.ENOSYS:
            remedy = f"That takes Linux 5.6 or later. {remedy}"
        raise _BufferError(f"{what}: {error.strerror or error}. {remedy}") from None


def _vswitchd_pid(folder: Path) -> int | None:
    """Ask the control socket, since a pid file is optional, and may be stale or a container's."""
    for path in folder.glob("ovs-vswitchd*.ctl"):
        # A dead process's socket refuses connections, and a hung process's backlog is full.
        with socket.socket(socket.AF_UNIX) as peer, suppress(ConnectionError, BlockingIOError):
            peer.setblocking(False)
            peer.connect(str(path))
            owner = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
            if pid := _CREDENTIALS.unpack(owner)[0]:
                return int(pid)
            raise _BufferError(f"Its process is in another PID namespace. {_TO_FIND}")
    return None


def _unbound_packet_sockets(pid: int) -> set[str]:
    lines = Path(f"/proc/{pid}/net/packet").read_text().splitlines()[1:]
    rows = [line.split() for line in lines]
    return {f"socket:[{inode}]" for _, _, _, _, interface, *_, inode in rows if interface == "0"}


def _enlarge_all(pid: int, sockets: set[str]) -> None:
    with _explained("Its socket cannot be borrowed", _TO_BORROW):
        for link in Path(f"/proc/{pid}/fd").iterdir() if sockets else ():
            with suppress(FileNotFoundError):  # The descriptor was closed after it was listed.
                if str(link.readlink()) in sockets:
                    with _borrow(pid, int(link.name)) as sender:
                        _enlarge(sender)


def _enlarge(sender: socket.socket) -> None:
    with _explained("The size cannot be set", _TO_SET):
        sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)


def _borrow(pid: int, descriptor: int) -> socket.socket:
    """Duplicate a socket of another process into this one."""
    process = os.pidfd_open(pid)
    try:
        copy = ctypes.CDLL(None, use_errno=True).syscall(_SYS_PIDFD_GETFD, process, descriptor, 0)
        if copy < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return socket.socket(fileno=copy)
    finally:
        os.close(process)
