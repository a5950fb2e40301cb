"""Checks that this machine can run a lab, and has helpers for processes and namespaces."""

import contextlib
import os
import platform
import shutil
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from provisioner_app.classifier.commands import CommandError, succeeds

# A prefix for a command: the kernel kills the command when the thread that started it ends.
DIES_WITH_US = ("setpriv", "--pdeathsig", "KILL")

_DEBIAN_PACKAGES = {
    "mininet": ("mnexec",),
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-dpctl"),
    "iperf3": ("iperf3",),
    "iproute2": ("ip", "tc"),
    "ethtool": ("ethtool",),
    "net-tools": ("ifconfig",),
    "util-linux": ("setpriv", "unshare"),
}
_WITHOUT_SWITCHES = (
    "To try the controller without switches, run: "
    "PROVISIONER_DATAPLANE=none ryu-manager provisioner_app"
)


class LabError(Exception):
    """The lab cannot do what was asked. The message says why."""


@contextlib.contextmanager
def raising_lab_errors() -> Iterator[None]:
    """Report a failed command as a `LabError`, so that the lab's callers need catch only that."""
    try:
        yield
    except CommandError as error:
        raise LabError(str(error)) from None


def check_linux() -> None:
    if platform.system() != "Linux":
        raise LabError(f"the lab needs Linux. {_WITHOUT_SWITCHES}")


def check_root() -> None:
    check_linux()
    if os.geteuid():
        raise LabError(f"the lab needs root: use sudo. {_WITHOUT_SWITCHES}")


def check_machine() -> None:
    """Raise `LabError` unless a lab can run here."""
    check_root()
    os.environ["PATH"] = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"  # `su` omits them.
    missing = [
        name for name, needs in _DEBIAN_PACKAGES.items() if not all(map(shutil.which, needs))
    ]
    if missing:
        raise LabError(
            f"the lab needs system packages: apt install {' '.join(missing)}. {_WITHOUT_SWITCHES}"
        )
    if not succeeds("unshare", "--net", "--mount", "true"):
        raise LabError(
            "the lab may not make network namespaces here; a container needs SYS_ADMIN and "
            f"apparmor=unconfined. {_WITHOUT_SWITCHES}"
        )


def wait_until(condition: Callable[[], object], timeout_s: float) -> bool:
    """Poll a condition, and say whether it came true in time."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def inside(pid: int, *command: str) -> list[str]:
    """The command line that runs a command in the namespaces of a Mininet node's process."""
    return ["mnexec", "-a", str(pid), *command]


def network_namespace(pid: int | str = "thread-self") -> int | None:
    """The inode of a process's network namespace, or None if the process is gone."""
    try:
        return Path(f"/proc/{pid}/ns/net").stat().st_ino
    except OSError:
        return None


def kill_with_namespaces(hosts: Iterable[int]) -> None:
    """Kill these processes and all others in their network namespaces, except in the caller's."""
    namespaces: set[int] = set()

    def all_gone() -> bool:
        pids = [int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdecimal()]
        found = [pid for pid in pids if network_namespace(pid) in namespaces]
        for pid in found:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return not found

    # Hold the namespaces open, or the kernel could reuse an emptied one's inode for another.
    with contextlib.ExitStack() as held:
        for host in hosts:
            with contextlib.suppress(OSError):
                handle = held.enter_context(Path(f"/proc/{host}/ns/net").open("rb"))
                namespaces.add(os.fstat(handle.fileno()).st_ino)
        namespaces -= {network_namespace()}
        wait_until(all_gone, 10)
