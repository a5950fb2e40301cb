"""OpenFlow 1.3 messages. Frequent ones are plain bytes for speed, the rest framework objects."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

from provisioner_app.switches.openflow import framework
from provisioner_app.switches.rules.entries import COOKIE, COOKIE_MASK, Limit

ofp = framework.module("ofproto.ofproto_v1_3")
parser = framework.module("ofproto.ofproto_v1_3_parser")

Message = Any
Datapath = Any
Resource = Literal["flows", "meters", "groups"]  # What a switch can run out of.

HEADER = struct.Struct("!BBHI")  # Version, type, length, xid.
MULTIPART_BYTES = 16  # Before the entries of a multipart reply.

_QUEUE_STATISTICS = struct.Struct("!IIQQQ8x")
_DROP_BAND = struct.Struct("!HHII4x")  # Type, length, rate, burst.
_parse = framework.module("ofproto.ofproto_parser").msg


class QueueCount(NamedTuple):
    port: int
    queue: int
    sent_bytes: int
    sent: int
    dropped: int


def parse(datapath: Datapath, message: bytes) -> Message:
    """The framework's object for a message, or None if the framework cannot parse it."""
    return _parse(datapath, *HEADER.unpack_from(message), message)


def ask_for_flows(datapath: Datapath) -> Message:
    return parser.OFPFlowStatsRequest(datapath, table_id=0, cookie=COOKIE, cookie_mask=COOKIE_MASK)


def ask_for_queues(port: int = ofp.OFPP_ANY, queue: int = ofp.OFPQ_ALL) -> bytes:
    body = struct.pack("!H6xII", ofp.OFPMP_QUEUE, port, queue)
    return framed(ofp.OFPT_MULTIPART_REQUEST, body)


def queues_in(replies: Iterable[bytes]) -> Iterator[QueueCount]:
    for reply in replies:
        yield from map(QueueCount._make, _QUEUE_STATISTICS.iter_unpack(reply[MULTIPART_BYTES:]))


def framed(kind: int, body: bytes) -> bytes:
    return HEADER.pack(ofp.OFP_VERSION, kind, HEADER.size + len(body), 0) + body


def write_meter(meter_id: int, limit: Limit, new: bool) -> bytes:
    command = ofp.OFPMC_ADD if new else ofp.OFPMC_MODIFY
    flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
    band = _DROP_BAND.pack(
        ofp.OFPMBT_DROP, _DROP_BAND.size, limit.rate_bps // 1000, limit.burst_kbit
    )
    return framed(ofp.OFPT_METER_MOD, struct.pack("!HHI", command, flags, meter_id) + band)


def delete_meter(datapath: Datapath, meter_id: int) -> Message:
    return parser.OFPMeterMod(datapath, command=ofp.OFPMC_DELETE, meter_id=meter_id)


def meter_limit(config: Any, connection_id: int) -> Limit:
    """A reported meter's limit. The rate is 0 unless it has the form that `write_meter` gives."""
    if not (config.flags & ofp.OFPMF_KBPS and len(config.bands) == 1):
        return Limit(connection_id, 0)
    return Limit(connection_id, config.bands[0].rate * 1000, burst_kbit=config.bands[0].burst_size)


def packet_out(datapath: Datapath, port: int, frame: bytes) -> Message:
    output = [parser.OFPActionOutput(port)]
    return parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, output, frame)


def describe_error(error: Any) -> str:
    return str(ofp.ofp_error_code_to_str(error.type, error.code))
