"""What a switch says over OpenFlow of its ports, flows, groups, meters and queues."""

from provisioner_app.switches.fleet.switch import Switch, giving_way
from provisioner_app.switches.openflow import messages
from provisioner_app.switches.openflow.flow_messages import flows_in
from provisioner_app.switches.openflow.group_messages import ask_for_groups, buckets_of, groups_in
from provisioner_app.switches.openflow.messages import parser
from provisioner_app.switches.openflow.session import RefusedError
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.entries import Flow, Group, Limit, QueueKey, Rules
from provisioner_app.switches.rules.failover import is_our_group


def read_ports(switch: Switch) -> None:
    session = switch.channel()
    session.exchange([parser.OFPPortDescStatsRequest(session.datapath)])
    switch.find_named_ports()


def read_flows(switch: Switch, want: Rules, builder: RuleBuilder) -> Rules:
    """Our flows, groups and meters. Whatever is not read is taken to be as it is wanted."""
    session, have = switch.channel(), Rules({}, want.queues, want.meters)
    if switch.capabilities.meters:
        configs = session.statistics(parser.OFPMeterConfigStatsRequest(session.datapath))
        have.meters = {
            each.meter_id: messages.meter_limit(
                each, want.meters.get(each.meter_id, Limit(0, 0)).connection_id
            )
            for each in configs
            if builder.meter_ids[switch.node.id].owns(each.meter_id, builder.has_queues)
        }
    if switch.capabilities.groups:
        for group, description in giving_way(groups_in(session.exchange([ask_for_groups()]))):
            if is_our_group(builder.meter_ids[switch.node.id], group):
                owner = want.groups.get(group, Group(0, ())).connection_id
                have.groups[group] = Group(owner, buckets_of(description))
    reported = session.exchange([messages.ask_for_flows(session.datapath)])
    for key, cookie, actions, _, _ in giving_way(flows_in(reported)):
        # Timeouts are not compared. If a flow expires early, the switch reports that, and the
        # next repair puts the flow back.
        wanted = want.flows.get(key)
        have.flows[key] = Flow(cookie, actions, wanted.end_s if wanted else None)
    return have


def reported_queues(switch: Switch) -> set[QueueKey]:
    """The queues that exist on the ports, which a Queue row alone does not prove."""
    try:
        reported = switch.channel().exchange([messages.ask_for_queues()])
    except RefusedError:
        return set()
    return {QueueKey(each.port, each.queue) for each in messages.queues_in(reported)}
