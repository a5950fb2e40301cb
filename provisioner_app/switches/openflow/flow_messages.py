"""Encodes flows as OpenFlow messages, and decodes the flows that a switch reports.

The framework encodes each field and action once, and messages are joined from those cached parts.
Building the framework's own messages takes ten times as long, and traffic would wait for that after
a failure or a restart.
"""

import math
import struct
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator
from functools import lru_cache
from ipaddress import IPv6Address
from itertools import starmap
from typing import Any, NamedTuple, assert_never

from provisioner_app.core.graph.port import DOT1Q
from provisioner_app.switches.openflow.messages import HEADER, MULTIPART_BYTES, framed, ofp, parser
from provisioner_app.switches.rules.entries import TAGGED, Action, Actions, Fields, Flow, FlowKey
from provisioner_app.switches.rules.fragments import MARKED

_MAX_HARD_TIMEOUT_S = 0xFFFF
_COMMIT = 1
_WHOLE_COOKIE = 2**64 - 1
_PARTS_KEPT = 16_384
_RECENT_KEPT = 256  # Whole matches and lists of actions, which neighbouring flows often share.

_TYPE_AND_LENGTH = struct.Struct("!HH")  # Of a match, or an instruction.
_FLOW_MOD = struct.Struct("!QQxB2xHH16s")
_FLOW_MOD_END = struct.pack(
    "!IIIH2x", ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY, ofp.OFPFF_SEND_FLOW_REM
)
_FLOW_STATISTICS = struct.Struct("!H10xH10xQQQ")
_FLOW_REMOVED = struct.Struct(f"!{HEADER.size}xQH30x")

# Open vSwitch's fields that the framework knows only by number, and so as base64: (name, bytes).
_UNNAMED = {
    "ct_nw_proto": ("field_247", 1),
    "ct_tp_src": ("field_252", 2),
    "ct_tp_dst": ("field_253", 2),
}
_NAME_OF = {number: name for name, (number, _) in _UNNAMED.items()}
_IPV6_ADDRESSES = {"ipv6_src", "ipv6_dst", "ipv6_nd_target"}
_EXTENSIONS = {"ip_frag", "ct_state", "ct_zone", "ct_mark", "nw_ttl", *_UNNAMED}


class ReportedFlow(NamedTuple):
    key: FlowKey
    cookie: int
    actions: Actions
    packets: int
    bytes: int


def write_flow(key: FlowKey, flow: Flow, now: float, command: int = ofp.OFPFC_ADD) -> bytes:
    """Adds the flow, or replaces the one with its key in one step."""
    timeout = hard_timeout(flow.end_s, now)
    return _flow_mod(command, key, flow.cookie, 0, timeout, _instructions(flow.actions))


def delete_flow(key: FlowKey, flow: Flow) -> bytes:
    return _flow_mod(ofp.OFPFC_DELETE_STRICT, key, flow.cookie, _WHOLE_COOKIE, 0, b"")


def hard_timeout(end_s: float | None, now: float) -> int:
    """The timeout, or 0 for none if it exceeds 16 bits. The controller's timer then ends it."""
    if end_s is None or end_s - now > _MAX_HARD_TIMEOUT_S:
        return 0
    return max(1, math.ceil(end_s - now))


def flows_in(replies: Iterable[bytes]) -> Iterator[ReportedFlow]:
    for reply in replies:
        start = MULTIPART_BYTES
        while start < len(reply):
            length, priority, cookie, packets, size = _FLOW_STATISTICS.unpack_from(reply, start)
            key, end = _read_key(priority, reply, start + _FLOW_STATISTICS.size)
            start += max(length, _FLOW_STATISTICS.size)
            yield ReportedFlow(key, cookie, _read_instructions(reply[end:start]), packets, size)


def removed_cookie(message: bytes) -> int:
    cookie: int = _FLOW_REMOVED.unpack_from(message)[0]
    return cookie


def removed_key(message: bytes) -> FlowKey:
    return _read_key(_FLOW_REMOVED.unpack_from(message)[1], message, _FLOW_REMOVED.size)[0]


def encode_actions(actions: Actions) -> bytes:
    return b"".join(map(_action, actions))


def read_actions(wire: bytes) -> Actions:
    return tuple(_read_action(action) for _, action in _parts(wire))


def _flow_mod(
    command: int, key: FlowKey, cookie: int, cookie_mask: int, timeout: int, instructions: bytes
) -> bytes:
    head = _FLOW_MOD.pack(cookie, cookie_mask, command, timeout, key.priority, _FLOW_MOD_END)
    return framed(ofp.OFPT_FLOW_MOD, head + _match(key.match) + instructions)


@lru_cache(_RECENT_KEPT)
def _match(match: Fields) -> bytes:
    fields = b"".join([wire for _, wire in sorted(starmap(_field, match))])
    length = _TYPE_AND_LENGTH.size + len(fields)
    return _TYPE_AND_LENGTH.pack(ofp.OFPMT_OXM, length) + fields + bytes(-length % 8)


def _read_key(priority: int, message: bytes, start: int) -> tuple[FlowKey, int]:
    """The flow key of the match at `start`, and the offset at which the match ends."""
    length = _TYPE_AND_LENGTH.unpack_from(message, start)[1]
    fields, at = [], start + _TYPE_AND_LENGTH.size
    while at < start + length:
        end = at + 4 + message[at + 3]
        fields.append(_read_field(message[at:end]))
        at = end
    return FlowKey(priority, frozenset(fields)), start + length + -length % 8


@lru_cache(_PARTS_KEPT)
def _field(name: str, value: Any) -> tuple[bool, bytes]:
    """Whether a match field is an Open vSwitch extension, and its encoding.

    Sorted by this pair, every field follows its prerequisites.
    """
    is_extension, wire = name in _EXTENSIONS, bytearray()
    if name in _UNNAMED:
        name, size = _UNNAMED[name]
        value = b64encode(value.to_bytes(size)).decode()
    ofp.oxm_serialize(*ofp.oxm_from_user(name, value), wire, 0)
    return is_extension, bytes(wire)


@lru_cache(_PARTS_KEPT)
def _read_field(wire: bytes) -> tuple[str, object]:
    name, value = ofp.oxm_to_user(*ofp.oxm_parse(wire, 0)[:3])
    if name in _NAME_OF and isinstance(value, str):
        return _NAME_OF[name], int.from_bytes(b64decode(value))
    return name, _canonical(value) if name in _IPV6_ADDRESSES else value


def _canonical(value: str | tuple[str, str]) -> object:
    """One spelling for an IPv6 address, or for an address and its mask."""
    return str(IPv6Address(value)) if isinstance(value, str) else tuple(map(_canonical, value))


@lru_cache(_RECENT_KEPT)
def _instructions(actions: Actions) -> bytes:
    meter = b""
    if actions and actions[0][0] == "meter":
        meter, actions = struct.pack("!HHI", ofp.OFPIT_METER, 8, actions[0][1]), actions[1:]
    applied = encode_actions(actions)
    return meter + struct.pack("!HH4x", ofp.OFPIT_APPLY_ACTIONS, 8 + len(applied)) + applied


@lru_cache(_PARTS_KEPT)
def _read_instructions(wire: bytes) -> Actions:
    actions: list[Action] = []
    for kind, instruction in _parts(wire):
        if kind == ofp.OFPIT_METER:
            actions.append(("meter", int.from_bytes(instruction[4:])))
        elif kind == ofp.OFPIT_APPLY_ACTIONS:
            actions += read_actions(instruction[8:])
        else:
            actions.append(("other", kind))
    return tuple(actions)


def _parts(wire: bytes) -> Iterator[tuple[int, bytes]]:
    """The instructions or actions in a list of them, each with its type."""
    while wire:
        kind, length = _TYPE_AND_LENGTH.unpack_from(wire)
        yield kind, wire[:length]
        wire = wire[max(length, _TYPE_AND_LENGTH.size) :]


@lru_cache(_PARTS_KEPT)
def _action(action: Action) -> bytes:
    _encode(action).serialize(wire := bytearray(), 0)
    return bytes(wire)


@lru_cache(_PARTS_KEPT)
def _read_action(wire: bytes) -> Action:
    return _decode(parser.OFPAction.parser(wire, 0))


def _encode(action: Action) -> Any:
    kind, value = action
    match kind:
        case "push_vlan":
            return parser.OFPActionPushVlan(value or DOT1Q)
        case "pop_vlan":
            return parser.OFPActionPopVlan()
        case "set_vlan":
            return parser.OFPActionSetField(vlan_vid=TAGGED | value)
        case "set_pcp":
            return parser.OFPActionSetField(vlan_pcp=value)
        case "track":  # In this conntrack zone. The packet then starts again at the first table.
            return parser.NXActionCT(0, "", value, 0, 0, [])
        case "mark":
            marking = [parser.OFPActionSetField(ct_mark=value)]
            return parser.NXActionCT(_COMMIT, "", MARKED, 0, 0, marking)
        case "queue":
            return parser.OFPActionSetQueue(value)
        case "group":
            return parser.OFPActionGroup(value)
        case "output":
            return parser.OFPActionOutput(value, ofp.OFPCML_NO_BUFFER)
        case "meter" | "other":  # A meter is an instruction, and must come before all actions.
            raise ValueError(f"{action} cannot be sent as an action")
    assert_never(kind)


def _decode(action: Any) -> Action:
    if isinstance(action, parser.NXActionCT) and not action.recirc_table:
        marks = [each.value for each in action.actions if getattr(each, "key", "") == "ct_mark"]
        return ("mark", marks[0]) if marks else ("track", action.zone_ofs_nbits)
    match action.type:
        case ofp.OFPAT_PUSH_VLAN:
            return "push_vlan", 0 if action.ethertype == DOT1Q else action.ethertype
        case ofp.OFPAT_POP_VLAN:
            return "pop_vlan", 0
        case ofp.OFPAT_SET_FIELD if action.key == "vlan_vid":
            return "set_vlan", action.value & ~TAGGED
        case ofp.OFPAT_SET_FIELD if action.key == "vlan_pcp":
            return "set_pcp", action.value
        case ofp.OFPAT_SET_QUEUE:
            return "queue", action.queue_id
        case ofp.OFPAT_GROUP:
            return "group", action.group_id
        case ofp.OFPAT_OUTPUT:
            return "output", action.port
    return "other", action.type
