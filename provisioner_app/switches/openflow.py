"""One OpenFlow connection, on which a batch of messages is confirmed by a barrier."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from eventlet import Timeout
from eventlet.event import Event

from provisioner_app.switches.messages import Datapath, Message, describe_error, ofp, parser
from provisioner_app.switches.switch_error import SwitchError


class _Batch:
    def __init__(self) -> None:
        self.replies: list[Message] = []
        self.done = Event()


class OpenFlowSession:
    def __init__(self, datapath: Datapath, timeout_s: float) -> None:
        self.datapath = datapath
        self.address = f"{datapath.address[0]}:{datapath.address[1]}"
        self.open = True
        self.ports_up = {number: _is_up(port) for number, port in datapath.ports.items()}
        self._timeout_s = timeout_s
        self._batches: dict[int, _Batch] = {}  # By the xid of each message in them.

    def exchange(self, messages: Sequence[Message]) -> list[Message]:
        """Send, wait until the switch has dealt with it all, and return its replies.

        A switch that does not answer in time is disconnected: what it has done is unknown, and a
        new connection starts with a comparison.
        """
        if not self.open:
            raise SwitchError("its OpenFlow connection is closed")
        batch, sent = _Batch(), [*messages, parser.OFPBarrierRequest(self.datapath)]
        for message in sent:
            self._batches[self.datapath.set_xid(message)] = batch
            message.serialize()
        try:
            with Timeout(self._timeout_s, False):
                self.datapath.send(b"".join(message.buf for message in sent))
                batch.done.wait()
        finally:
            for message in sent:
                del self._batches[message.xid]
        if not batch.done.ready():
            self.close()
            raise SwitchError(f"no answer over OpenFlow in {self._timeout_s:g} s")
        if not batch.done.wait():
            raise SwitchError("its OpenFlow connection was lost")
        for reply in batch.replies:
            if reply.msg_type == ofp.OFPT_ERROR:
                raise RefusedError(reply)
        return batch.replies

    def statistics(self, request: Message) -> list[Any]:
        """The entries of a multipart reply."""
        return [entry for reply in self.exchange([request]) for entry in reply.body]

    def on_reply(self, message: Message) -> None:
        if isinstance(message, parser.OFPPortDescStatsReply):
            self.ports_up.update({port.port_no: _is_up(port) for port in message.body})
        batch = self._batches.get(message.xid)
        if batch and message.msg_type != ofp.OFPT_BARRIER_REPLY:
            batch.replies.append(message)
        elif batch and not batch.done.ready():
            batch.done.send(True)

    def on_port_status(self, message: Message) -> None:
        gone = message.reason == ofp.OFPPR_DELETE
        self.ports_up[message.desc.port_no] = not gone and _is_up(message.desc)

    def close(self) -> None:
        self.open = False
        for batch in set(self._batches.values()):
            if not batch.done.ready():
                batch.done.send(False)
        # The framework's own close waits for the switch to hang up, which a hung one never does.
        with suppress(OSError, ValueError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)


class RefusedError(SwitchError):
    def __init__(self, error: Message) -> None:
        super().__init__(f"it refused with {describe_error(error)}")
        self.stale_role = (error.type, error.code) == (
            ofp.OFPET_ROLE_REQUEST_FAILED,
            ofp.OFPRRFC_STALE,
        )


def _is_up(port: Any) -> bool:
    return not (port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN)
