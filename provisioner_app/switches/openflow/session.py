"""One OpenFlow connection, on which a batch of messages is confirmed by a barrier."""

import socket
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from eventlet import Timeout
from eventlet.event import Event

from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.openflow.messages import (
    HEADER,
    Datapath,
    Message,
    Resource,
    describe_error,
    ofp,
    parse,
    parser,
)

_NOT_FORWARDING = ofp.OFPPS_LINK_DOWN | ofp.OFPPS_BLOCKED
_SWITCHED_OFF = ofp.OFPPC_PORT_DOWN | ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_FWD
_REPLIES = {
    *(ofp.OFPT_ERROR, ofp.OFPT_BARRIER_REPLY, ofp.OFPT_MULTIPART_REPLY),
    *(ofp.OFPT_ROLE_REPLY, ofp.OFPT_FEATURES_REPLY),
}
_TABLE_FULL_ERRORS: dict[tuple[int, int], Resource] = {
    (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL): "flows",
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_OUT_OF_METERS): "meters",
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_GROUPS): "groups",
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_BUCKETS): "groups",
}
_PORT_DESCRIPTIONS = ofp.OFPMP_PORT_DESC.to_bytes(2)


class Port(NamedTuple):
    """A port as OpenFlow describes it. One that is up is not `live` once BFD or CFM gives up."""

    name: str
    up: bool
    live: bool
    speed_bps: int


class _Batch:
    def __init__(self) -> None:
        self.replies: list[bytes] = []
        self.done = Event()


class OpenFlowSession:
    def __init__(self, datapath: Datapath, timeout_s: float) -> None:
        self.datapath = datapath
        self.address = f"{datapath.address[0]}:{datapath.address[1]}"
        self.open = True
        self.ports: dict[int, Port] = {}
        self._reports_liveness = False  # Some switches never set the flag.
        self._update_ports(datapath.ports.values())
        self._timeout_s = timeout_s
        self._batches: dict[int, _Batch] = {}  # By xid. All the messages of a batch share one.

    def ask(self, request: Message) -> list[Message]:
        """Send one request, and return the parsed replies."""
        return [*filter(None, (parse(self.datapath, each) for each in self.exchange([request])))]

    def exchange(self, messages: Sequence[Message | bytes]) -> list[bytes]:
        """Send, wait until the switch has dealt with it all, and return its replies.

        A switch that does not answer in time is disconnected. What it has applied is unknown, and
        a new connection starts with a repair.
        """
        if not self.open:
            raise SwitchError("its OpenFlow connection is closed")
        barrier = parser.OFPBarrierRequest(self.datapath)
        xid = self.datapath.set_xid(barrier)
        stamp, self._batches[xid] = xid.to_bytes(4), (batch := _Batch())
        sent = [wire[:4] + stamp + wire[8:] for wire in map(_on_the_wire, (*messages, barrier))]
        try:
            with Timeout(self._timeout_s, False):
                self.datapath.send(b"".join(sent))
                batch.done.wait()
        finally:
            del self._batches[xid]
        if not batch.done.ready():
            self.close()
            raise SwitchError(f"no answer over OpenFlow in {self._timeout_s:g} s")
        if not batch.done.wait():
            raise SwitchError("its OpenFlow connection was lost")
        for reply in batch.replies:
            if reply[1] == ofp.OFPT_ERROR:
                raise RefusedError(parse(self.datapath, reply))
        return batch.replies

    def statistics(self, request: Message) -> list[Any]:
        """The entries of a multipart reply."""
        return [entry for reply in self.ask(request) for entry in reply.body]

    def take_reply(self, message: bytes) -> bool:
        """Hand a reply to the batch that waits for it. Returns False if no batch does."""
        _, kind, _, xid = HEADER.unpack_from(message)
        if kind not in _REPLIES or (batch := self._batches.get(xid)) is None:
            return False
        if kind == ofp.OFPT_MULTIPART_REPLY and message[8:10] == _PORT_DESCRIPTIONS:
            self._update_ports(parse(self.datapath, message).body)
        if kind != ofp.OFPT_BARRIER_REPLY:
            batch.replies.append(message)
        elif not batch.done.ready():
            batch.done.send(True)
        return True

    def on_port_status(self, message: Message) -> None:
        if message.reason == ofp.OFPPR_DELETE:
            self.ports.pop(message.desc.port_no, None)
        else:
            self._update_ports([message.desc])

    @property
    def bridge_name(self) -> str:
        """Open vSwitch names a bridge's local port after the bridge."""
        local = self.ports.get(ofp.OFPP_LOCAL)
        return local.name if local else ""

    def is_up(self, number: int) -> bool:
        return number in self.ports and self.ports[number].up

    def is_dead(self, number: int) -> bool:
        """Whether a port is up, yet the switch knows that nothing gets through."""
        return self._reports_liveness and self.is_up(number) and not self.ports[number].live

    def number_of(self, interface: str) -> int | None:
        name = interface.encode()[: ofp.OFP_MAX_PORT_NAME_LEN - 1].decode(errors="replace")
        found = [number for number, port in self.ports.items() if port.name == name]
        return found[0] if len(found) == 1 and found[0] <= ofp.OFPP_MAX else None

    def _update_ports(self, descriptions: Iterable[Any]) -> None:
        for each in descriptions:
            up = not (each.state & _NOT_FORWARDING or each.config & _SWITCHED_OFF)
            live = bool(each.state & ofp.OFPPS_LIVE)
            name = each.name.decode(errors="replace")
            self.ports[each.port_no] = Port(name, up, live, each.curr_speed * 1000)
            self._reports_liveness |= live

    def close(self) -> None:
        self.open = False
        for batch in self._batches.values():
            if not batch.done.ready():
                batch.done.send(False)
        # The framework's own close waits for the switch to hang up, which a hung one never does.
        with suppress(OSError, ValueError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)


def _on_the_wire(message: Message | bytes) -> bytes:
    if isinstance(message, bytes):
        return message
    message.serialize()
    return bytes(message.buf)


class RefusedError(SwitchError):
    """The switch answered with an OpenFlow error. `full_table` is set if it ran out of room."""

    def __init__(self, error: Message) -> None:
        no_queue = (error.type, error.code) == (ofp.OFPET_QUEUE_OP_FAILED, ofp.OFPQOFC_BAD_QUEUE)
        self.full_table = _TABLE_FULL_ERRORS.get((error.type, error.code))
        refusal = f"it refused with {describe_error(error)}"
        refusal += f", since it has no room for more {self.full_table}" if self.full_table else ""
        super().__init__("it did not make a queue that it was given" if no_queue else refusal)
        self.stale_role = (error.type, error.code) == (
            ofp.OFPET_ROLE_REQUEST_FAILED,
            ofp.OFPRRFC_STALE,
        )
