"""Reads the rules that switches hold, and changes only those that differ from the state."""

from collections import Counter
from collections.abc import Sequence

from provisioner_app.control.state.state import State
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.fleet.capabilities import probe_capabilities
from provisioner_app.switches.fleet.fence import Fence
from provisioner_app.switches.fleet.switch import Failures, Switch, by_database, in_parallel
from provisioner_app.switches.ovsdb.queues import read_switches
from provisioner_app.switches.ovsdb.session import Operation, OvsdbSession
from provisioner_app.switches.programming.reading import read_flows, read_ports, reported_queues
from provisioner_app.switches.programming.rollout import Rollout
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import Rules


class Reconciliation:
    """One repair pass. A switch with only one channel up is still repaired on that channel."""

    def __init__(
        self,
        switches: Sequence[Switch],
        state: State,
        builder: RuleBuilder,
        fence: Fence,
        confirm: bool = True,
    ) -> None:
        self.failures: Failures = {}
        self.repairs: dict[Switch, Counter[tuple[str, str]]] = {s: Counter() for s in switches}
        self._builder, self._fence, self._confirm = builder, fence, confirm
        self._clock = state.clock
        self._state = state
        self._want: dict[Switch, Rules] = {}
        self._have: dict[Switch, Rules] = {}
        self._databases = by_database(switches)

    def run(self) -> None:
        self.failures |= in_parallel(self.repairs, self._prepare)
        for switch in self.repairs:
            want = self._want[switch] = self._rules_of(switch)
            # Rules that cannot be read are assumed to be right, and so are left alone.
            self._have[switch] = Rules(want.flows, want.queues, want.meters, groups=want.groups)
        self.failures |= in_parallel(self._want.keys() - self.failures, self._read_flows)
        for database, error in in_parallel(self._databases, self._read_queues).items():
            self.failures |= dict.fromkeys(self._databases[database], error)
        differences = {
            switch: Difference.between(self._have[switch], want, switch.edge_ports())
            for switch, want in self._want.items()
        }
        rollout = Rollout(differences, self._fence, self._clock, self._confirm)
        rollout.make(stop_at_failure=False)
        rollout.clean_up()
        self.failures = rollout.failures | self.failures
        if self._confirm:
            with_queues = (each for each in self._want if each.ovsdb and each not in self.failures)
            self.failures |= in_parallel(with_queues, self._find_missing_queues)
        short = [each for each in self._want if each.shortages and each.session]
        self.failures = in_parallel(short, Switch.measure_shortages) | self.failures
        for switch, difference in differences.items():
            if switch not in rollout.failures:
                self.repairs[switch] += difference.counts()

    def _rules_of(self, switch: Switch) -> Rules:
        return self._builder.whole_switch(switch.node.id, self._state.records_at(switch.node.id))

    def _prepare(self, switch: Switch) -> None:
        """Claim the switch, and read what its rules depend on: port numbers and capabilities."""
        self._fence.claim_switch(switch)
        read_ports(switch)
        if not switch.in_sync:
            switch.capabilities = probe_capabilities(
                switch.channel(), self._builder.meter_ids[switch.node.id].highest
            )

    def _find_missing_queues(self, switch: Switch) -> None:
        lacking = {key.port for key in self._want[switch].queues.keys() - reported_queues(switch)}
        switch.ports_missing_queues = frozenset(
            port for port in lacking if not switch.is_dummy(port)
        )

    def _read_flows(self, switch: Switch) -> None:
        self._have[switch] = read_flows(switch, self._want[switch], self._builder)

    def _read_queues(self, database: OvsdbSession) -> None:
        self._fence.claim_database(database)
        switches = self._databases[database]
        names = {switch.node.dpid: switch.bridge_name for switch in switches}
        readings = read_switches(database, names)
        qos_repairs: list[Operation] = []
        counts = {}
        for switch in switches:
            want = self._want[switch]
            try:
                if switch.node.dpid not in readings:
                    raise SwitchError(f"{database.address} has no bridge with its datapath id")
                reading = readings[switch.node.dpid]
                operations, counts[switch] = reading.qos_repairs(want.qos, want.queues)
                qos_repairs += operations
            except SwitchError as error:
                self.failures[switch] = error
        if qos_repairs:
            self._fence.claim_database(database)
            database.write(qos_repairs, self._confirm)
            readings = read_switches(database, names)
        for switch in counts:
            self.repairs[switch] += counts[switch]
            if reading_now := readings.get(switch.node.dpid):
                want = self._want[switch]
                switch.queues = reading_now.table(list(want.qos))
                self._have[switch].queues = reading_now.limits(switch.queues)
                want.queues = reading_now.to_maintain(switch.queues, want.queues)


class Clearing(Reconciliation):
    """Removes all our rules from switches that have left the topology that `builder` has."""

    def _rules_of(self, switch: Switch) -> Rules:
        return Rules()
