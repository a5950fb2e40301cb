"""What each switch must do to take some connections from one state to the next."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from provisioner_app.control.model.record import Record
from provisioner_app.control.state.state import State
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import Rules
from provisioner_app.switches.rules.peers import Peers


def transition(
    before: Sequence[Record],
    after: Sequence[Record],
    switches: Mapping[str, Switch],
    state: State,
    builder: RuleBuilder,
) -> dict[Switch, Difference]:
    """The books must still be as `before`."""
    staying, changed = {each.id: each for each in after}, {each.id for each in before}
    kept = [old for old in before if old.id in staying]
    same_flows = {old.id for old in kept if _flows_of(old) == _flows_of(staying[old.id])}
    have, want = builder.by_switch(kept, same_flows), builder.by_switch(after, same_flows)
    ended = builder.by_switch(old for old in before if old.id not in staying)

    had_shared, wants_shared = defaultdict[str, Rules](Rules), defaultdict[str, Rules](Rules)
    rerouted = (each for each in (*before, *after) if each.id not in same_flows and each.rate_bps)
    for end in {end for each in rerouted for end in each.contract.order.ports}:
        port = state.topology.ports[end]
        # A switch that is away must not hold up a release. It gets these when it returns.
        if switches[port.node].in_step:
            live = list(state.matches.ip_connections_at(end))
            untouched = (each for each in live if each.id not in changed)
            old, new = Peers.of(port, live), Peers.of(port, [*untouched, *after])
            if not old.is_like(new):
                builder.add_shared(had_shared[port.node], port, old)
                builder.add_shared(wants_shared[port.node], port, new)

    differences = {
        node: Difference.between(have[node], want[node], switches[node].edge_ports())
        for node in {*have, *ended, *want}
    }
    # Whatever is made may take the room and the ids of what ends, so that then goes first.
    makes = any(each.makes for each in differences.values())
    for node, difference in differences.items():
        difference.remove(ended[node], first=makes and switches[node].in_step)
        difference.share(had_shared[node], wants_shared[node], with_entries=makes)
    return {switches[node]: difference for node, difference in differences.items()}


def _flows_of(record: Record) -> object:
    """All that can change of what its flows depend on."""
    return record.path, record.vlans, record.flows_end_s
