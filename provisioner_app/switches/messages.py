"""Rules as OpenFlow 1.3 messages, and back."""

import math
from collections.abc import Iterator
from typing import Any

from provisioner_app.switches import framework
from provisioner_app.switches.rules import COOKIE, COOKIE_MASK, TAGGED, Action, Flow, FlowKey

ofp = framework.module("ofproto.ofproto_v1_3")
parser = framework.module("ofproto.ofproto_v1_3_parser")

Message = Any
Datapath = Any

_MAX_HARD_TIMEOUT_S = 0xFFFF
_WHOLE_COOKIE = 2**64 - 1
_METER_BURST_S = 0.25  # A policer drops rather than delays, and TCP needs this much slack.
_MIN_METER_BURST_KBIT = 32


def write_flow(datapath: Datapath, key: FlowKey, flow: Flow, now: float) -> Message:
    """Adds the flow, or replaces the one with its key in one step."""
    actions = [_encode(action) for action in flow.actions if action[0] != "meter"]
    meters = [parser.OFPInstructionMeter(value) for name, value in flow.actions if name == "meter"]
    return parser.OFPFlowMod(
        datapath,
        cookie=flow.cookie,
        priority=key.priority,
        match=parser.OFPMatch(**dict(key.match)),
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
        match=parser.OFPMatch(**dict(key.match)),
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
    )


def ask_for_flows(datapath: Datapath) -> Message:
    return parser.OFPFlowStatsRequest(datapath, table_id=0, cookie=COOKIE, cookie_mask=COOKIE_MASK)


def key_of(reported: Any) -> FlowKey:
    """From flow statistics, or a FlowRemoved."""
    return FlowKey(reported.priority, frozenset(reported.match.items()))


def actions_of(statistics: Any) -> tuple[Action, ...]:
    return tuple(_decode_instructions(statistics.instructions))


def write_meter(datapath: Datapath, meter_id: int, rate_bps: int, new: bool) -> Message:
    rate_kbps = rate_bps // 1000
    burst = max(_MIN_METER_BURST_KBIT, round(rate_kbps * _METER_BURST_S))
    return parser.OFPMeterMod(
        datapath,
        command=ofp.OFPMC_ADD if new else ofp.OFPMC_MODIFY,
        flags=ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS,
        meter_id=meter_id,
        bands=[parser.OFPMeterBandDrop(rate=rate_kbps, burst_size=burst)],
    )


def delete_meter(datapath: Datapath, meter_id: int) -> Message:
    return parser.OFPMeterMod(datapath, command=ofp.OFPMC_DELETE, meter_id=meter_id)


def meter_rate_bps(config: Any) -> int:
    """0 for a meter that is not of the shape that `write_meter` gives."""
    ours = config.flags & ofp.OFPMF_KBPS and len(config.bands) == 1
    return int(config.bands[0].rate) * 1000 if ours else 0


def packet_out(datapath: Datapath, port: int, frame: bytes) -> Message:
    output = [parser.OFPActionOutput(port)]
    return parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, output, frame)


def describe_error(error: Any) -> str:
    return str(ofp.ofp_error_code_to_str(error.type, error.code))


def _encode(action: Action) -> Any:
    match action:
        case ("push_vlan", _):
            return parser.OFPActionPushVlan()
        case ("pop_vlan", _):
            return parser.OFPActionPopVlan()
        case ("set_vlan", vlan):
            return parser.OFPActionSetField(vlan_vid=TAGGED | vlan)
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
    match action.type:
        case ofp.OFPAT_PUSH_VLAN:
            return "push_vlan", 0
        case ofp.OFPAT_POP_VLAN:
            return "pop_vlan", 0
        case ofp.OFPAT_SET_FIELD if action.key == "vlan_vid":
            return "set_vlan", action.value & ~TAGGED
        case ofp.OFPAT_SET_QUEUE:
            return "queue", action.queue_id
        case ofp.OFPAT_OUTPUT:
            return "output", action.port
    return "other", action.type
