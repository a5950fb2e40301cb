"""What the lab needs of the machine, and the few things that it does to it."""

import contextlib
import os
import platform
import shutil
import signal
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from provisioner_app.classifier.commands import LabError, succeeds

# Before a command: the kernel kills it when the thread that started it ends, however that comes.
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


def kill_processes_beside(hosts: Iterable[int]) -> None:
    """End these processes and all others in their network namespaces, but never in the caller's."""
    namespaces: set[int] = set()

    def all_gone() -> bool:
        pids = [int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdecimal()]
        found = [pid for pid in pids if network_namespace(pid) in namespaces]
        for pid in found:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return not found

    # Held open, or the kernel would give an emptied namespace's number to someone else's new one.
    with contextlib.ExitStack() as held:
        for host in hosts:
            with contextlib.suppress(OSError):
                handle = held.enter_context(Path(f"/proc/{host}/ns/net").open("rb"))
                namespaces.add(os.fstat(handle.fileno()).st_ino)
        namespaces -= {network_namespace()}
        wait_until(all_gone, 10)
