"""An OpenFlow connection without the framework's manager, which would take over the process."""

import struct
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any

import eventlet
from eventlet.semaphore import Semaphore

from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.openflow.messages import HEADER, Message, ofp, parse, parser
from provisioner_app.switches.openflow.session import OpenFlowSession


class Channel:
    """Stands in for the framework's `Datapath`, so that an `OpenFlowSession` can run on it."""

    ofproto, ofproto_parser = ofp, parser

    def __init__(self, connection: Any, timeout_s: float) -> None:
        self.socket, self.address = connection, connection.getpeername()
        self.ports: dict[int, Any] = {}
        self.id = 0
        self.session = OpenFlowSession(self, timeout_s)
        self._file, self._xids, self._sending = connection.makefile("rb"), count(1), Semaphore()

    def open(self, on_packet: Callable[["Channel", Message], None]) -> None:
        """Shake hands, and learn the datapath id and the ports."""
        self.send(HEADER.pack(ofp.OFP_VERSION, ofp.OFPT_HELLO, HEADER.size, 0))
        eventlet.spawn(self._receive, on_packet)
        try:
            (features,) = self.session.ask(parser.OFPFeaturesRequest(self))
        except SwitchError as error:
            raise SwitchError(f"{error}; does it speak OpenFlow 1.3, over TLS if we do?") from None
        self.id = features.datapath_id
        self.session.exchange([parser.OFPPortDescStatsRequest(self)])

    def set_xid(self, message: Message) -> int:
        message.set_xid(xid := next(self._xids))
        return xid

    def send(self, data: bytes) -> None:
        # `_receive` notices the failure, and closes the session.
        with self._sending, suppress(OSError):
            self.socket.sendall(data)

    def _receive(self, on_packet: Callable[["Channel", Message], None]) -> None:
        with suppress(OSError, struct.error):
            while True:
                version, kind, length, xid = HEADER.unpack(head := self._file.read(HEADER.size))
                data = head + self._file.read(max(0, length - HEADER.size))
                if kind == ofp.OFPT_HELLO and version >= ofp.OFP_VERSION:
                    continue
                if version != ofp.OFP_VERSION or len(data) != length:
                    break
                if kind == ofp.OFPT_ECHO_REQUEST:
                    self.send(HEADER.pack(version, ofp.OFPT_ECHO_REPLY, length, xid) + data[8:])
                elif self.session.take_reply(data) or (message := parse(self, data)) is None:
                    continue
                elif kind == ofp.OFPT_PACKET_IN:
                    on_packet(self, message)
                elif kind == ofp.OFPT_PORT_STATUS:
                    self.session.on_port_status(message)
        self.session.close()
