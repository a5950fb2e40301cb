"""What a switch can do, found by trying it in ways that change nothing."""

from contextlib import suppress
from typing import NamedTuple

from provisioner_app.switches import messages
from provisioner_app.switches.flow_messages import write_flow
from provisioner_app.switches.ip_rules import trial_of_conntrack
from provisioner_app.switches.messages import Message, ofp, parser
from provisioner_app.switches.meter_ids import CONTROL_METERS
from provisioner_app.switches.openflow import OpenFlowSession, RefusedError
from provisioner_app.switches.rules import Limit


class Abilities(NamedTuple):
    """`software` is how the switch describes itself: for Open vSwitch, its version."""

    software: str = ""
    meters: bool = True
    control_meters: bool = True
    conntrack: bool = True


UNTESTED = Abilities()


def try_out(session: OpenFlowSession) -> Abilities:
    datapath, software, meters = session.datapath, "", False

    def accepts(*trial: Message) -> bool:
        try:
            session.exchange(trial)
        except RefusedError:
            return False
        return True

    with suppress(RefusedError):
        (description,) = session.ask(parser.OFPDescStatsRequest(datapath))
        software = description.body.sw_desc.decode(errors="replace")
    with suppress(RefusedError):
        features = session.statistics(parser.OFPMeterFeaturesStatsRequest(datapath))
        meters = any(each.max_meter for each in features)
    # The first id of the range is no connection's. Some switches take only low ones.
    control_meters = meters and accepts(
        messages.delete_meter(datapath, CONTROL_METERS),
        messages.write_meter(datapath, CONTROL_METERS, Limit(0, 1000, burst_kbit=1), new=True),
        messages.delete_meter(datapath, CONTROL_METERS),
    )
    # It is checked like any flow, and finds none to modify.
    rewrite = write_flow(*trial_of_conntrack(), now=0, command=ofp.OFPFC_MODIFY_STRICT)
    return Abilities(software, meters, control_meters, accepts(rewrite))
