"""`python confined.py NET_ADMIN,NET_RAW COMMAND...` runs it with only those capabilities.

As Docker's default seccomp profile does, it also refuses pidfd_getfd without SYS_PTRACE.
"""

import ctypes
import errno
import os
import struct
import sys

_PR_SET_SECCOMP, _FILTER, _PIDFD_GETFD = 22, 2, 438


def refuse_pidfd_getfd():
    program = (  # Classic BPF: opcode, jump if true, jump if false, operand.
        (0x20, 0, 0, 0),  # Load the call's number.
        (0x15, 0, 1, _PIDFD_GETFD),
        (0x06, 0, 0, 0x0005_0000 | errno.EPERM),
        (0x06, 0, 0, 0x7FFF_0000),  # Allow it.
    )
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    where = struct.pack("HP", len(program), ctypes.addressof(code))
    assert ctypes.CDLL(None).prctl(_PR_SET_SECCOMP, ctypes.c_ulong(_FILTER), where) == 0


def confined(capabilities):
    """What to put before a command."""
    return [sys.executable, __file__, ",".join(capabilities)]


if __name__ == "__main__":
    granted = sys.argv[1].lower().split(",")
    if "sys_ptrace" not in granted:
        refuse_pidfd_getfd()
    bounds = ",+".join(["-all", *granted])
    os.execvp("setpriv", ["setpriv", "--inh-caps=-all", f"--bounding-set={bounds}", *sys.argv[2:]])
