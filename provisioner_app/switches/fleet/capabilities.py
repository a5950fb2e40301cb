"""What a switch can do, found by trying it in ways that change nothing."""

from contextlib import suppress
from typing import NamedTuple

from provisioner_app.switches.openflow import messages
from provisioner_app.switches.openflow.flow_messages import write_flow
from provisioner_app.switches.openflow.messages import Message, ofp, parser
from provisioner_app.switches.openflow.session import OpenFlowSession, RefusedError
from provisioner_app.switches.rules import ip_rules
from provisioner_app.switches.rules.entries import Flow, FlowKey, Limit
from provisioner_app.switches.rules.meter_ids import CONTROL_METERS, FIRST_METER


class Abilities(NamedTuple):
    """`software` is how the switch describes itself: for Open vSwitch, its version.

    `meter_fault` says why its meters cannot be used. It may have `meters` all the same.
    """

    software: str = ""
    meters: bool = True
    meter_fault: str = ""
    control_meters: bool = True
    conntrack: bool = True
    resubmit: bool = True


UNTESTED = Abilities()


def try_out(session: OpenFlowSession, highest_meter: int) -> Abilities:
    """`highest_meter` is the highest id that a connection's meter could get on this switch."""
    datapath, software, max_meter = session.datapath, "", 0

    def accepts(*trial: Message) -> bool:
        try:
            session.exchange(trial)
        except RefusedError as error:
            return error.lacks is not None  # Being full is another matter.
        return True

    def accepts_flow(key: FlowKey, flow: Flow) -> bool:
        # It is checked like any flow, and finds none to modify.
        return accepts(write_flow(key, flow, now=0, command=ofp.OFPFC_MODIFY_STRICT))

    with suppress(RefusedError):
        (description,) = session.ask(parser.OFPDescStatsRequest(datapath))
        software = description.body.sw_desc.decode(errors="replace")
    with suppress(RefusedError):
        features = session.statistics(parser.OFPMeterFeaturesStatsRequest(datapath))
        max_meter = max((each.max_meter for each in features), default=0)
    # To most switches `max_meter` is the highest id. To Open vSwitch it is a count, and any id
    # will do. The first id of the control range is no connection's.
    takes_any_id = max_meter > FIRST_METER and accepts(
        messages.delete_meter(datapath, CONTROL_METERS),
        messages.write_meter(datapath, CONTROL_METERS, Limit(0, 1000, burst_kbit=1), new=True),
        messages.delete_meter(datapath, CONTROL_METERS),
    )
    fault = "" if max_meter else "it has no meters"
    if 0 < max_meter < highest_meter and not takes_any_id:
        fault = (
            f"its meter ids end at {max_meter}, and ours run from {FIRST_METER} to {highest_meter}"
        )
    conntrack = accepts_flow(*ip_rules.trial_of_conntrack())
    resubmit = accepts_flow(*ip_rules.trial_of_resubmit())
    return Abilities(software, max_meter > 0, fault, takes_any_id, conntrack, resubmit)
