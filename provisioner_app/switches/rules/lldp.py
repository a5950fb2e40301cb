"""The LLDP frames by which one switch's port is recognised at another's."""

import struct

from provisioner_app.core.graph.topology import End
from provisioner_app.switches.rules.entries import LLDP

# Chassis id and port id, both "locally assigned"; time to live; end. The mark in the chassis id
# tells our frames from those of the switches themselves and of other controllers.
_FRAME = struct.Struct("!6s6sH HB12sQ HBI HH H")
_NEAREST_BRIDGE, SENDER = bytes.fromhex("0180c200000e"), bytes.fromhex("025052000000")
_MARK, _LOCAL = b"provisioner:", 7


def probe_frame(dpid: int, port: int) -> bytes:
    chassis, port_id = (1 << 9 | 21, _LOCAL, _MARK, dpid), (2 << 9 | 5, _LOCAL, port)
    frame = _FRAME.pack(_NEAREST_BRIDGE, SENDER, LLDP, *chassis, *port_id, 3 << 9 | 2, 120, 0)
    return frame.ljust(60, b"\0")


def probe_origin(frame: bytes) -> End | None:
    """Where one of our probes was sent from; None for any other frame."""
    if len(frame) < _FRAME.size:
        return None
    _, _, kind, _, _, mark, dpid, _, _, port, *_ = _FRAME.unpack_from(frame)
    return (dpid, port) if (kind, mark) == (LLDP, _MARK) else None
