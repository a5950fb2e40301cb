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

from provisioner_app.classifier.commands import LabError
from provisioner_app.classifier.ovsdb_rows import run_folder

log = logging.getLogger(__name__)

_BUFFER_BYTES = 256 << 20  # A limit only: nothing is set aside.
_SO_SNDBUFFORCE = 32
_SYS_PIDFD_GETFD = 438
_CREDENTIALS = struct.Struct("iII")  # Process, user and group.

_TO_FIND = "Run this as root, in the same container as ovs-vswitchd if it has one"
_TO_BORROW = "Run this as root, and give a container --cap-add SYS_PTRACE"
_TO_SET = "Run this as the machine's own root, and give a container --cap-add NET_ADMIN"


class SendBufferKeeper(threading.Thread):
    """Widens the socket of each ovs-vswitchd, which opens it to send its first packet."""

    def __init__(self) -> None:
        super().__init__(name="send-buffer", daemon=True)
        self._folder = run_folder()
        self._pid: int | None = None
        self._widened: set[str] = set()
        self._stopping = threading.Event()

    def run(self) -> None:
        last: str | None = None
        told: set[str] = set()
        while not self._stopping.wait(0.2):
            failure = self._look()
            # A process that is just ending can cause almost any error, but only once.
            if failure and failure == last and failure not in told:
                log.warning(
                    "Warning: cannot enlarge ovs-vswitchd's send buffer, so a few full queues will "
                    "make every port drop packets. %s.",
                    failure,
                )
                told.add(failure)
            last = failure

    def stop(self) -> None:
        self._stopping.set()
        self.join()

    def _look(self) -> str | None:
        """Widen what is new. If that fails, the cause and the remedy."""
        try:
            with _explained("It cannot be found", _TO_FIND):
                self._pid = self._pid or _vswitchd_pid(self._folder)
                sockets = _unbound_packet_sockets(self._pid) if self._pid else set()
            if self._pid and sockets != self._widened:
                _widen(self._pid, sockets)
                self._widened = sockets
        except (FileNotFoundError, ProcessLookupError):  # It has ended.
            self._pid = None
        except LabError as error:
            return str(error)
        return None


@contextmanager
def _explained(what: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, ProcessLookupError):
        raise
    except OSError as error:
        if error.errno == errno.ENOSYS:
            remedy = f"That takes Linux 5.6 or later. {remedy}"
        raise LabError(f"{what}: {error.strerror or error}. {remedy}") from None


def _vswitchd_pid(folder: Path) -> int | None:
    """Asked of its control socket: a pid file is optional, and may be stale or a container's."""
    for path in folder.glob("ovs-vswitchd*.ctl"):
        # A dead process's socket refuses, and a hung one's is full.
        with socket.socket(socket.AF_UNIX) as peer, suppress(ConnectionError, BlockingIOError):
            peer.setblocking(False)
            peer.connect(str(path))
            owner = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
            if pid := _CREDENTIALS.unpack(owner)[0]:
                return int(pid)
            raise LabError(f"Its process is out of our sight. {_TO_FIND}")
    return None


def _unbound_packet_sockets(pid: int) -> set[str]:
    lines = Path(f"/proc/{pid}/net/packet").read_text().splitlines()[1:]
    rows = [line.split() for line in lines]
    return {f"socket:[{inode}]" for _, _, _, _, interface, *_, inode in rows if interface == "0"}


def _widen(pid: int, sockets: set[str]) -> None:
    with _explained("Its socket cannot be borrowed", _TO_BORROW):
        for link in Path(f"/proc/{pid}/fd").iterdir() if sockets else ():
            with suppress(FileNotFoundError):  # Closed since it was listed.
                if str(link.readlink()) in sockets:
                    with _borrow(pid, int(link.name)) as sender:
                        _enlarge(sender)


def _enlarge(sender: socket.socket) -> None:
    with _explained("The size cannot be set", _TO_SET):
        sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)


def _borrow(pid: int, descriptor: int) -> socket.socket:
    process = os.pidfd_open(pid)
    try:
        copy = ctypes.CDLL(None, use_errno=True).syscall(_SYS_PIDFD_GETFD, process, descriptor, 0)
        if copy < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return socket.socket(fileno=copy)
    finally:
        os.close(process)
