"""What each switch must do to take some connections from one state to the next."""

from collections.abc import Mapping, Sequence

from provisioner_app.control.books import Books
from provisioner_app.control.record import Record
from provisioner_app.switches.difference import Difference
from provisioner_app.switches.rule_builder import RuleBuilder
from provisioner_app.switches.switch import Switch


def transition(
    before: Sequence[Record],
    after: Sequence[Record],
    switches: Mapping[str, Switch],
    books: Books,
    builder: RuleBuilder,
) -> dict[Switch, Difference]:
    """The books must still be as `before`."""
    staying, changed = {each.id: each for each in after}, {each.id for each in before}
    kept = [old for old in before if old.id in staying]
    same_flows = {old.id for old in kept if _flows_of(old) == _flows_of(staying[old.id])}
    have, want = builder.by_switch(kept, same_flows), builder.by_switch(after, same_flows)
    ended = builder.by_switch(old for old in before if old.id not in staying)

    for end in {end for each in (*before, *after) for end in each.contract.order.ports}:
        port = books.topology.ports[end]
        # A switch that is away must not hold up a release. It gets these when it returns.
        if port.link is not None and switches[port.node].in_step:
            live = [books.records[key] for key in books.network.on_link[port.link]]
            builder.add_shared(have[port.node], port, live)
            untouched = (each for each in live if each.id not in changed)
            builder.add_shared(want[port.node], port, [*untouched, *after])

    differences = {
        switches[node]: Difference.between(have[node], want[node], switches[node].edge_ports())
        for node in {*have, *ended, *want}
    }
    # Whatever is made may take the room and the ids of what ends, so that then goes first.
    makes = any(each.makes for each in differences.values())
    for switch, difference in differences.items():
        difference.remove(ended[switch.node.id], first=makes and switch.in_step)
    return differences


def _flows_of(record: Record) -> object:
    """All that can change of what its flows depend on."""
    return record.path, record.vlans, record.contract.latest_end_s
