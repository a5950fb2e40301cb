"""A network namespace that a thread can step into and out of."""

import contextlib
import ctypes
import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil

from tests.support.needs import need

_CLONE_NEWNET = 0x4000_0000
_OWN = "/proc/thread-self/ns/net"


def _call(function, *arguments):
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")


@contextlib.contextmanager
def _coming_back():
    home = os.open(_OWN, os.O_RDONLY)
    try:
        yield
    finally:
        _call("setns", home, _CLONE_NEWNET)
        os.close(home)


class Namespace:
    """It starts with only a loopback interface, so every port is free."""

    def __init__(self):
        need(sys.platform == "linux" and os.geteuid() == 0, "root, on Linux")
        self._processes = []
        with _coming_back():
            _call("unshare", _CLONE_NEWNET)
            self._descriptor = os.open(_OWN, os.O_RDONLY)
        self.inode = os.fstat(self._descriptor).st_ino
        self.run("ip", "link", "set", "lo", "up")

    @contextlib.contextmanager
    def entered(self):
        """Sockets, processes and threads that this thread makes in the block stay inside."""
        with _coming_back():
            _call("setns", self._descriptor, _CLONE_NEWNET)
            yield

    def run(self, *command, check=True, timeout=120, **options):
        """Run a command inside, and return the `CompletedProcess`, with its output as text."""
        with self.entered():
            done = subprocess.run(
                command, capture_output=True, text=True, timeout=timeout, **options
            )
        assert not (check and done.returncode), f"{command} failed: {done.stderr}{done.stdout}"
        return done

    def popen(self, *command, **options):
        """Start a command inside. `close` kills it, if it still runs."""
        with self.entered():
            process = subprocess.Popen(command, **{"stdin": subprocess.DEVNULL} | options)
        self._processes.append(process)
        return process

    @property
    def path(self):
        """What `ip link set ... netns` takes."""
        return f"/proc/{os.getpid()}/fd/{self._descriptor}"

    def interfaces(self):
        with self.entered():
            return {name for _, name in socket.if_nameindex()}

    def pids(self):
        def is_inside(pid):
            with contextlib.suppress(OSError):
                return Path(f"/proc/{pid}/ns/net").stat().st_ino == self.inode
            return False

        return list(filter(is_inside, psutil.pids()))

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        os.close(self._descriptor)
