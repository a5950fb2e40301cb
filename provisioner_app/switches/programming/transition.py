"""What each switch must do to take some connections from one state to the next."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set

from provisioner_app.control.model.record import Record
from provisioner_app.control.state.state import State
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import Rules
from provisioner_app.switches.rules.legs import backup_links
from provisioner_app.switches.rules.peers import Peers


def transition(
    before: Sequence[Record],
    after: Sequence[Record],
    switches: Mapping[str, Switch],
    state: State,
    builder: RuleBuilder,
) -> dict[Switch, Difference]:
    """The difference for each switch. `state` must not include the change yet."""
    staying, changed = {each.id: each for each in after}, {each.id for each in before}
    kept = [old for old in before if old.id in staying]
    same_flows = {old.id for old in kept if _flows_of(old) == _flows_of(staying[old.id])}
    same_rate = {old.id for old in kept if old.rate_bps == staying[old.id].rate_bps}
    # A link's first backup changes all the queues there, and so does its last.
    had_backups = _links_with_backups(state, set())
    with_backups = _links_with_backups(state, changed)
    with_backups.update(*(backup_links(each, state.topology) for each in after))
    others = [each for each in _using(state, had_backups ^ with_backups) if each.id not in changed]
    same_flows.update(each.id for each in others)
    have = builder.by_switch([*kept, *others], same_flows, had_backups)
    want = builder.by_switch([*after, *others], same_flows, with_backups)
    ended = builder.by_switch(old for old in before if old.id not in staying)

    had_shared, wants_shared = defaultdict[str, Rules](Rules), defaultdict[str, Rules](Rules)
    rerouted = (each for each in (*before, *after) if each.id not in same_flows and each.rate_bps)
    for end in {end for each in rerouted for end in each.contract.order.ports}:
        port = state.topology.ports[end]
        # An unreachable switch must not hold up a release. Repair updates its shared rules later.
        if switches[port.node].in_sync:
            live = list(state.matches.ip_connections_at(end))
            untouched = (each for each in live if each.id not in changed)
            old, new = Peers.of(port, live), Peers.of(port, [*untouched, *after])
            if not old.gives_same_rules(new):
                builder.add_shared(had_shared[port.node], port, old)
                builder.add_shared(wants_shared[port.node], port, new)

    differences = {
        node: Difference.between(have[node], want[node], switches[node].edge_ports())
        for node in {*have, *ended, *want}
    }
    for node, difference in differences.items():
        if not switches[node].in_sync:  # A transfer's minimum falls even while it is held.
            difference.queues.put_off(same_rate)
    # New rules may reuse the capacity and ids of ended connections, which must then go first.
    needs_confirmation = any(each.needs_confirmation for each in differences.values())
    for node, difference in differences.items():
        difference.remove(ended[node], first=needs_confirmation and switches[node].in_sync)
        difference.share(had_shared[node], wants_shared[node], with_entries=needs_confirmation)
    return {switches[node]: difference for node, difference in differences.items()}


def _links_with_backups(state: State, without: Set[int]) -> set[int]:
    """The links on which a backup has queues, apart from the backups of some connections."""
    return {
        link
        for link, ids in state.network.backups.on_link.items()
        if any(key not in without and state.records[key].backup_vlans for key in ids)
    }


def _using(state: State, links: Set[int]) -> Iterable[Record]:
    """The connections and prepared bookings whose own path takes one of these links."""
    nodes = {state.topology.links[link].source for link in links}
    near = {each.id: each for node in nodes for each in state.records_at(node)}
    return (each for each in near.values() if not links.isdisjoint(each.route.links))


def _flows_of(record: Record) -> object:
    """The fields that flows and groups depend on. Changing any other field rewrites neither."""
    return (
        record.path,
        record.route,
        record.vlans,
        record.backup_path,
        record.backup_vlans,
        record.return_vlans,
        record.flows_end_s,
        record.contract.order.packets,
    )
