"""Rules as OpenFlow 1.3 messages, and back."""

import math
import struct
from base64 import b64decode, b64encode
from collections.abc import Iterator
from functools import lru_cache
from ipaddress import IPv6Address
from itertools import starmap
from typing import Any

from provisioner_app.switches import framework
from provisioner_app.switches.fragments import MARKED
from provisioner_app.switches.rules import COOKIE, COOKIE_MASK, TAGGED, Action, Flow, FlowKey, Limit

ofp = framework.module("ofproto.ofproto_v1_3")
parser = framework.module("ofproto.ofproto_v1_3_parser")

Message = Any
Datapath = Any

_MAX_HARD_TIMEOUT_S = 0xFFFF
_COMMIT, _MATCH_HEADER = 1, 4
_WHOLE_COOKIE = 2**64 - 1
# Open vSwitch's fields that the framework knows only by number, and so as base64: (name, bytes).
_UNNAMED = {
    "ct_nw_proto": ("field_247", 1),
    "ct_tp_src": ("field_252", 2),
    "ct_tp_dst": ("field_253", 2),
}
_NAME_OF = {number: name for name, (number, _) in _UNNAMED.items()}
_IPV6_ADDRESSES = {"ipv6_src", "ipv6_dst", "ipv6_nd_target"}
_EXTENSIONS = {"ip_frag", "ct_state", "ct_zone", "ct_mark", *_UNNAMED}


def write_flow(datapath: Datapath, key: FlowKey, flow: Flow, now: float) -> Message:
    """Adds the flow, or replaces the one with its key in one step."""
    actions = [_encode(action) for action in flow.actions if action[0] != "meter"]
    meters = [parser.OFPInstructionMeter(value) for name, value in flow.actions if name == "meter"]
    return parser.OFPFlowMod(
        datapath,
        cookie=flow.cookie,
        priority=key.priority,
        match=_Match(key),
        instructions=[*meters, parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)],
        hard_timeout=hard_timeout(flow.end_s, now),
        flags=ofp.OFPFF_SEND_FLOW_REM,
    )


def hard_timeout(end_s: float | None, now: float) -> int:
    """0, for none, if the end is beyond the field's 16 bits: the controller's timer has it too."""
    if end_s is None or end_s - now > _MAX_HARD_TIMEOUT_S:
        return 0
    return max(1, math.ceil(end_s - now))


def delete_flow(datapath: Datapath, key: FlowKey, flow: Flow) -> Message:
    return parser.OFPFlowMod(
        datapath,
        command=ofp.OFPFC_DELETE_STRICT,
        cookie=flow.cookie,
        cookie_mask=_WHOLE_COOKIE,
        priority=key.priority,
        match=_Match(key),
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
    )


def ask_for_flows(datapath: Datapath) -> Message:
    return parser.OFPFlowStatsRequest(datapath, table_id=0, cookie=COOKIE, cookie_mask=COOKIE_MASK)


def key_of(reported: Any) -> FlowKey:
    """From flow statistics, or a FlowRemoved."""
    fields = (
        (_NAME_OF[name], int.from_bytes(b64decode(value)))
        if name in _NAME_OF and isinstance(value, str)
        else (name, _canonical(value) if name in _IPV6_ADDRESSES else value)
        for name, value in reported.match.items()
    )
    return FlowKey(reported.priority, frozenset(fields))


def _canonical(value: str | tuple[str, str]) -> object:
    """An IPv6 address, or one and its mask, can be spelt in several ways."""
    return str(IPv6Address(value)) if isinstance(value, str) else tuple(map(_canonical, value))


def actions_of(statistics: Any) -> tuple[Action, ...]:
    return tuple(_decode_instructions(statistics.instructions))


def write_meter(datapath: Datapath, meter_id: int, limit: Limit, new: bool) -> Message:
    return parser.OFPMeterMod(
        datapath,
        command=ofp.OFPMC_ADD if new else ofp.OFPMC_MODIFY,
        flags=ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS,
        meter_id=meter_id,
        bands=[parser.OFPMeterBandDrop(rate=limit.rate_bps // 1000, burst_size=limit.burst_kbit)],
    )


def delete_meter(datapath: Datapath, meter_id: int) -> Message:
    return parser.OFPMeterMod(datapath, command=ofp.OFPMC_DELETE, meter_id=meter_id)


def meter_limit(config: Any, connection_id: int) -> Limit:
    """The rate is 0 for a meter that is not of the shape that `write_meter` gives."""
    if not (config.flags & ofp.OFPMF_KBPS and len(config.bands) == 1):
        return Limit(connection_id, 0)
    return Limit(connection_id, config.bands[0].rate * 1000, burst_kbit=config.bands[0].burst_size)


def packet_out(datapath: Datapath, port: int, frame: bytes) -> Message:
    output = [parser.OFPActionOutput(port)]
    return parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, output, frame)


def describe_error(error: Any) -> str:
    return str(ofp.ofp_error_code_to_str(error.type, error.code))


class _Match(parser.OFPMatch):  # type: ignore[misc, name-defined]
    """A match joined from fields that are each encoded once.

    The framework takes several times as long, which is what traffic waits for after a failure.
    """

    def __init__(self, key: FlowKey) -> None:
        fields = b"".join(wire for _, wire in sorted(starmap(_field, key.match)))
        header = struct.pack("!HH", ofp.OFPMT_OXM, _MATCH_HEADER + len(fields))
        self._wire = header + fields + bytes(-(_MATCH_HEADER + len(fields)) % 8)

    def serialize(self, buffer: bytearray, offset: int) -> int:
        buffer[offset:] = self._wire
        return len(self._wire)


@lru_cache(maxsize=4096)
def _field(name: str, value: Any) -> tuple[bool, bytes]:
    """On the wire, and sorting after the fields that it depends on: Open vSwitch's own go last."""
    is_extension = name in _EXTENSIONS
    if name in _UNNAMED:
        name, size = _UNNAMED[name]
        value = b64encode(value.to_bytes(size)).decode()
    match, buffer = parser.OFPMatch(**{name: value}), bytearray()
    match.serialize(buffer, 0)
    return is_extension, bytes(buffer[_MATCH_HEADER : match.length])


@lru_cache(maxsize=4096)
def _encode(action: Action) -> Any:
    match action:
        case ("push_vlan", _):
            return parser.OFPActionPushVlan()
        case ("pop_vlan", _):
            return parser.OFPActionPopVlan()
        case ("set_vlan", vlan):
            return parser.OFPActionSetField(vlan_vid=TAGGED | vlan)
        case ("set_pcp", priority):
            return parser.OFPActionSetField(vlan_pcp=priority)
        case ("track", zone):  # The packet then starts again at the first table.
            return parser.NXActionCT(0, "", zone, 0, 0, [])
        case ("mark", mark):
            marking = [parser.OFPActionSetField(ct_mark=mark)]
            return parser.NXActionCT(_COMMIT, "", MARKED, 0, 0, marking)
        case ("queue", queue):
            return parser.OFPActionSetQueue(queue)
    return parser.OFPActionOutput(action[1], ofp.OFPCML_NO_BUFFER)


def _decode_instructions(instructions: list[Any]) -> Iterator[Action]:
    for instruction in instructions:
        if instruction.type == ofp.OFPIT_METER:
            yield "meter", instruction.meter_id
        elif instruction.type == ofp.OFPIT_APPLY_ACTIONS:
            yield from map(_decode, instruction.actions)
        else:
            yield "other", instruction.type


def _decode(action: Any) -> Action:
    if isinstance(action, parser.NXActionCT) and not action.recirc_table:
        marks = [each.value for each in action.actions if getattr(each, "key", "") == "ct_mark"]
        return ("mark", marks[0]) if marks else ("track", action.zone_ofs_nbits)
    match action.type:
        case ofp.OFPAT_PUSH_VLAN:
            return "push_vlan", 0
        case ofp.OFPAT_POP_VLAN:
            return "pop_vlan", 0
        case ofp.OFPAT_SET_FIELD if action.key == "vlan_vid":
            return "set_vlan", action.value & ~TAGGED
        case ofp.OFPAT_SET_FIELD if action.key == "vlan_pcp":
            return "set_pcp", action.value
        case ofp.OFPAT_SET_QUEUE:
            return "queue", action.queue_id
        case ofp.OFPAT_OUTPUT:
            return "output", action.port
    return "other", action.type
