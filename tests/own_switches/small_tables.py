"""Makes a real switch seem to have few meters or groups, from between it and the controller."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress

from tests.own_switches.site import CONTROLLER

_HEADER = struct.Struct("!BBHI")
_ERROR, _MULTIPART_REPLY, _METER_MOD, _METER_FEATURES = 1, 19, 29, (11).to_bytes(2)
_ADD, _DELETE = 0, 2
_METER_MOD_FAILED, _INVALID_METER, _OUT_OF_METERS = 12, 2, 10
_GROUP_MOD, _GROUP_MOD_FAILED, _OUT_OF_GROUPS, _BAD_TYPE = 15, 6, 3, 10


class _Meters:
    def __init__(self, highest_id, count):
        self._highest_id, self._count, self._ids = highest_id, count, set()

    def reported(self, message):
        if self._highest_id and message[1] == _MULTIPART_REPLY and message[8:10] == _METER_FEATURES:
            return message[:16] + self._highest_id.to_bytes(4) + message[20:]
        return message

    def refusal(self, message):
        if message[1] != _METER_MOD:
            return None
        command, _, meter = struct.unpack_from("!HHI", message, 8)
        if command == _DELETE:
            self._ids.discard(meter)
            return None
        if self._highest_id and meter > self._highest_id:
            code = _INVALID_METER
        elif command == _ADD and len(self._ids) == self._count:
            code = _OUT_OF_METERS
        else:
            self._ids.add(meter)
            return None
        return _error(message, _METER_MOD_FAILED, code)


class _Groups:
    def __init__(self, count):
        self._count, self._ids = count, set()

    def reported(self, message):
        return message

    def refusal(self, message):
        if message[1] != _GROUP_MOD:
            return None
        command, group = struct.unpack_from("!H2xI", message, 8)
        if command == _DELETE:
            self._ids.discard(group)
        elif command == _ADD and len(self._ids) == self._count:
            return _error(message, _GROUP_MOD_FAILED, _OUT_OF_GROUPS if self._count else _BAD_TYPE)
        else:
            self._ids.add(group)
        return None


def _error(message, kind, code):
    body = struct.pack("!HH", kind, code) + message[:64]
    return bytes([message[0], _ERROR]) + (8 + len(body)).to_bytes(2) + message[4:8] + body


def _messages(connection):
    with suppress(OSError), connection.makefile("rb") as stream:
        while head := stream.read(_HEADER.size):
            yield head + stream.read(_HEADER.unpack(head)[2] - _HEADER.size)


def with_few_meters(site, node, highest_id=None, count=None):
    """The switch must have no meters yet. It comes back as it is afterwards."""
    return _limited(site, node, _Meters(highest_id, count))


def with_few_groups(site, node, count):
    """As `with_few_meters`. With a count of 0, it does not know fast-failover groups."""
    return _limited(site, node, _Groups(count))


@contextmanager
def _limited(site, node, limits):
    sending = threading.Lock()

    def to_controller(message):
        with sending, suppress(OSError):
            controller.sendall(message)

    def upward():
        for message in _messages(switch):
            to_controller(limits.reported(message))

    def downward():
        for message in _messages(controller):
            if refusal := limits.refusal(message):
                to_controller(refusal)
            else:
                with suppress(OSError):
                    switch.sendall(message)

    def point_at(port):
        site.switch[node].sh(
            f"ovs-vsctl set Controller br{node} 'target=\"tcp:{CONTROLLER}:{port}\"'"
        )

    with site.office.socket() as server, site.office.socket() as controller:
        server.bind((CONTROLLER, 0))
        server.listen()
        server.settimeout(30)
        point_at(server.getsockname()[1])
        with server.accept()[0] as switch:
            controller.connect((CONTROLLER, 6653))
            for work in (upward, downward):
                threading.Thread(target=work, daemon=True).start()
            try:
                yield
            finally:
                controller.shutdown(socket.SHUT_RDWR)
                point_at(6653)
