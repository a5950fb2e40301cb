"""Compares a large switch with the state while the writer goes on. It changes nothing."""

from copy import copy

from provisioner_app.control.state.state import State
from provisioner_app.switches.fleet.switch import Switch, giving_way
from provisioner_app.switches.ovsdb.queues import read_switches
from provisioner_app.switches.ovsdb.session import OvsdbSession
from provisioner_app.switches.programming.reading import read_flows, read_ports, reported_queues
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import QueueKey, Rules


class Audit:
    """Make an audit with the writer's lock, and tell it of each batch until it is done."""

    def __init__(self, switch: Switch, state: State, builder: RuleBuilder) -> None:
        self.switch, self._builder = switch, copy(builder)  # A reload changes the builder.
        self._records = state.records_at(switch.node.id)
        self._changed: set[object] = set()

    def pass_over(self, steps: Difference) -> None:
        """The rules that a batch touches may be read before it or after, so they prove nothing."""
        self._changed |= steps.touched()

    def finds_a_difference(self) -> bool:
        """Raises `SwitchError` if the switch cannot be read."""
        switch = self.switch
        read_ports(switch)
        want = self._builder.whole_switch(switch.node.id, self._records, giving_way)
        have = read_flows(switch, want, self._builder)
        wrong = Difference.between(have, want, ()).touched()
        if switch.ovsdb:
            wrong |= self._wrong_queues(switch.ovsdb, want)
        return not wrong <= self._changed

    def _wrong_queues(self, database: OvsdbSession, want: Rules) -> set[object]:
        switch, dpid = self.switch, self.switch.node.dpid
        reading = read_switches(database, {dpid: switch.bridge_name}).get(dpid)
        if reading is None or reading.qos_repairs(want.qos, want.queues)[0]:
            return {"its QoS rows"}
        table = reading.table(list(want.qos))
        if table.qos != switch.queues.qos:
            return {"its QoS rows"}
        queues = reading.to_maintain(table, want.queues)
        steps = Difference.between(Rules(queues=reading.limits(table)), Rules(queues=queues), ())
        replaced = (key for key, row in table.rows.items() if switch.queues.rows.get(key) != row)
        missing: set[QueueKey] = queues.keys() - reported_queues(switch)
        return steps.touched().union(replaced, (x for x in missing if not switch.is_dummy(x.port)))
