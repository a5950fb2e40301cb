"""Judges one request or one change: the checks, then the policy, then what the answer costs."""

from provisioner_app.control.admission.penalties import is_own_doing, refusal_cost
from provisioner_app.control.admission.prechecks import Prechecks
from provisioner_app.control.admission.readiness import (
    require_failover,
    require_ports,
    require_switches,
)
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.control.state.change import Change
from provisioner_app.core.amendment import amend, needs_admission, without
from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.decide.spare_room import hand_out_on_trial
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.operations import admit
from provisioner_app.core.schedule.obstacle import obstacle_to
from provisioner_app.core.terms.cancellation import cancellation_charge
from provisioner_app.core.terms.contract import Contract
from provisioner_app.formats.decision import Decision, describe


class Judge:
    """It edits the change's ledger if it serves. All that may take long runs in a worker thread."""

    def __init__(self, policy: Policy, dataplane: Dataplane, bookable_share: float) -> None:
        self._policy, self._dataplane, self._bookable_share = policy, dataplane, bookable_share

    def share_for(self, caller: Caller) -> float:
        return self._bookable_share if caller.tenant else 1.0

    def request(self, change: Change, caller: Caller, key: int, request: Contract) -> Decision:
        network, share = change.network, self.share_for(caller)
        require_failover(self._dataplane, request)
        checks = Prechecks(change.before, caller, request, None, change.now)
        if decision := change.in_worker(lambda: checks.refusal(network)):
            return decision
        require_switches(network, self._dataplane, request)
        refusals = change.refusals_of(request.tenant)
        cost = refusal_cost(refusals, network.topology, caller, request, change.next_sequence)
        policy, remember = self._policy, cost.is_new_demand

        def is_penalised_on(trial: Network) -> bool:
            hand_out_on_trial(trial, policy)
            plan = admit(trial, policy, key, request, False, checks.allow_without_own, share)
            return plan.penalty(request) > 0

        def decide() -> Decision:
            plan = admit(network, policy, key, request, remember, checks.allow, share)
            if plan.served:
                return describe(network, request, plan)
            obstacle = obstacle_to(network, request, plan, share)
            # The operator chose not to sell a link during its maintenance.
            if (
                not plan.crunched
                or (obstacle and obstacle.window)
                or (cost.penalty and is_own_doing(network, checks.own, request, is_penalised_on))
            ):
                return describe(network, request, plan, obstacle, penalty=0.0)
            change.refusals = cost.changes
            return describe(network, request, plan, obstacle, penalty=cost.penalty)

        return change.in_worker(decide)

    def change(self, change: Change, caller: Caller, old: Connection, new: Contract) -> Decision:
        """This also adds the decision to the history, ahead of any placements that follow it."""
        network, share = change.network, self.share_for(caller)
        checks = Prechecks(change.before, caller, new, old, change.now)
        if decision := change.in_worker(lambda: checks.refusal(network)):
            return change.add_decision("change", old.id, new, decision).decision
        if needs_admission(old, new):
            require_failover(self._dataplane, new)
            require_ports(self._dataplane, new, change.now)
        plan, placements = change.in_worker(
            lambda: amend(network, self._policy, old.id, new, checks.allow, share)
        )
        rest, obstacle = new.remainder(change.now), None
        if not plan.served:
            if plan.crunched and old.held:
                raise NotInstalledError("a switch on this connection's path is unreachable")
            require_switches(network, self._dataplane, new)
            obstacle = change.in_worker(
                lambda: obstacle_to(without(network, old), rest, plan, share)
            )
        # A flexible booking may have got another start than the one that `new` has.
        changed = network.connections.get(old.id)
        # Once at risk it is free to cancel, so a change that puts it there costs as much as that.
        kept = changed.contract if changed and not changed.at_risk else None
        owed = charge(change, caller, old, kept) if plan.served else 0.0
        decision = describe(network, rest, plan, obstacle, cancellation_charge=owed)
        change.add_decision("change", old.id, new, decision)
        change.add_placements(placements)
        return decision


def charge(change: Change, caller: Caller, old: Connection, new: Contract | None) -> float:
    """Bill a tenant for booked time that it gives back."""
    if not (caller.tenant and old.cancellation_share):
        return 0.0
    if owed := cancellation_charge(old.contract, new, change.now):
        change.charges[old.id] = owed
    return owed
