"""What a switch supports, found by sending it test messages that leave no trace."""

from contextlib import suppress
from typing import NamedTuple

from provisioner_app.switches.openflow import messages
from provisioner_app.switches.openflow.flow_messages import write_flow
from provisioner_app.switches.openflow.group_messages import delete_group, write_group
from provisioner_app.switches.openflow.messages import Message, ofp, parser
from provisioner_app.switches.openflow.session import OpenFlowSession, RefusedError
from provisioner_app.switches.rules import ip_rules
from provisioner_app.switches.rules.entries import Flow, FlowKey, Limit
from provisioner_app.switches.rules.failover import TEST_GROUP
from provisioner_app.switches.rules.meter_ids import CONTROL_METERS, FIRST_METER


class Capabilities(NamedTuple):
    """`software` is the switch's own description, which for Open vSwitch is its version.

    `meter_fault` says why we cannot use the switch's meters. It can be set even if the switch has
    `meters`. `groups` is whether it takes fast-failover groups with ids like ours.
    """

    software: str = ""
    meters: bool = True
    meter_fault: str = ""
    control_meters: bool = True
    conntrack: bool = True
    resubmit: bool = True
    groups: bool = True


UNTESTED = Capabilities()


def probe_capabilities(session: OpenFlowSession, highest_meter: int) -> Capabilities:
    """`highest_meter` is the highest id that a connection's meter could get on this switch."""
    datapath, software, max_meter = session.datapath, "", 0

    def accepts(*trial: Message) -> bool:
        try:
            session.exchange(trial)
        except RefusedError as error:
            return error.full_table is not None  # A full table does not mean a missing feature.
        return True

    def accepts_flow(key: FlowKey, flow: Flow) -> bool:
        # The switch validates a modification like any flow, and then finds no flow to modify.
        return accepts(write_flow(key, flow, now=0, command=ofp.OFPFC_MODIFY_STRICT))

    with suppress(RefusedError):
        (description,) = session.ask(parser.OFPDescStatsRequest(datapath))
        software = description.body.sw_desc.decode(errors="replace")
    with suppress(RefusedError):
        features = session.statistics(parser.OFPMeterFeaturesStatsRequest(datapath))
        max_meter = max((each.max_meter for each in features), default=0)
    # On most switches `max_meter` is the highest id. On Open vSwitch it is a count, and any id
    # works. The test uses the first id of the control range, which no connection has.
    takes_any_id = max_meter > FIRST_METER and accepts(
        messages.delete_meter(datapath, CONTROL_METERS),
        messages.write_meter(CONTROL_METERS, Limit(0, 1000, burst_kbit=1), new=True),
        messages.delete_meter(datapath, CONTROL_METERS),
    )
    fault = "" if max_meter else "it has no meters"
    if 0 < max_meter < highest_meter and not takes_any_id:
        fault = (
            f"its meter ids end at {max_meter}, and ours run from {FIRST_METER} to {highest_meter}"
        )
    conntrack = accepts_flow(*ip_rules.conntrack_test_flow())
    resubmit = accepts_flow(*ip_rules.resubmit_test_flow())
    gone = delete_group(TEST_GROUP)
    groups = accepts(gone, write_group(TEST_GROUP, (), new=True), gone)
    return Capabilities(software, max_meter > 0, fault, takes_any_id, conntrack, resubmit, groups)
