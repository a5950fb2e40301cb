"""What it costs to protect every interactive request, beside shared backups that stay idle.

python -m benchmarks.protection_cost [--days 100] [--seed 101] [--scenario B] [--policy provisioner]

All three runs get the same requests, and protection has no price. The loss is the revenue offered
less the profit, so it includes penalties.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import click
import numpy as np

from benchmarks.decisions.timing import print_markdown
from provisioner_app.core.decide.plan import Plan, Policy, affordable_loss
from provisioner_app.core.decide.throttling import offer
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.policies import policy_named
from provisioner_app.policies.throttler import Throttler
from provisioner_app.simulation.intervals import Estimate, ratio
from provisioner_app.simulation.runs.jobs import Workload
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.runs.tally import Counts, Tally
from provisioner_app.simulation.runs.workers import cores, local_workers
from provisioner_app.simulation.study import Study
from provisioner_app.simulation.workload.traffic import SCENARIOS

Upgrade = Callable[[Network], Mapping[int, int]]


@contextmanager
def claims_set_aside(network: Network) -> Iterator[None]:
    """The network with each link's claim taken out of its free capacity, and not counted again."""
    free_bps = network.capacity.free_bps
    before = free_bps.copy()
    free_bps[:] = np.subtract(before, network.backups.claimed_bps).tolist()
    try:
        with network.without_claims():
            yield
    finally:
        free_bps[:] = before


class IdleBackups(Policy):
    """A policy under which no connection may use what the backups claim.

    The claims are shared and the paths are chosen just as they are otherwise. Where a claim grows
    beyond a link's free capacity, the cheapest throttles make room if they pass the Profitable
    test.
    """

    @classmethod
    def under(cls, policy: Policy) -> "IdleBackups":
        def decide(network: Network, request: Contract) -> Plan:
            with claims_set_aside(network):
                return policy.decide(network, request)

        def beside_claims(upgrade: Upgrade) -> Upgrade:
            def rates(network: Network) -> Mapping[int, int]:
                with claims_set_aside(network):
                    return upgrade(network)

            return rates

        def upgrade(network: Network) -> Mapping[int, int]:
            # A claim that ends frees room too, which the ledger does not note.
            network.capacity.freed.update(range(len(network.topology.links)))
            return beside_claims(policy.upgrade)(network)

        return cls(policy.name, decide, upgrade, policy.top_up and beside_claims(policy.top_up))

    def plan_for(self, network: Network, request: Contract) -> Plan:
        plan = super().plan_for(network, request)
        if not (plan.served and request.protected):
            return plan
        backups, rate_bps = network.backups, plan.rate_bps
        failures = backups.failures.hitting(plan.path)
        more_bps = {
            link: backups.most_moved_bps(link, failures) + request.min_bps - claimed_bps
            for link, claimed_bps in enumerate(backups.claimed_bps)
            if link in plan.backup.links
        }
        with claims_set_aside(network):
            free_bps = network.capacity.free_bps
            if not (short := [link for link, bps in more_bps.items() if bps > free_bps[link]]):
                return plan
            # One LP makes room on both paths, so a throttle that helps on both is paid for once.
            for link in short:
                free_bps[link] += rate_bps - more_bps[link]
            both = Path((), (*plan.path.links, *short))
            throttles = Throttler(network, "builtin").cheapest(both, rate_bps)
        assert throttles, "a backup is chosen only where the minimums leave room for it"
        plan = offer("lp", network, request, plan.path, rate_bps, throttles)._replace(
            backup=plan.backup, gain_per_s=plan.gain_per_s
        )
        pays = plan.loss_per_s <= affordable_loss(request, rate_bps)
        return plan if pays else plan._replace(refusal="unprofitable")


def _check_idle(network: Network, *_: object) -> None:
    spare_bps = np.subtract(network.capacity.free_bps, network.backups.claimed_bps)
    assert spare_bps.min() >= 0, "a connection is using what a backup has claimed"


class Job(NamedTuple):
    workload: Workload
    days: range
    policy: str
    stay_idle: bool

    def result(self) -> Tally:
        workload, days, policy = self.workload, self.days, policy_named(self.policy)
        policy, check = (
            (IdleBackups.under(policy), _check_idle) if self.stay_idle else (policy, None)
        )
        return run(workload.topology, policy, workload.source.requests(days), days, observe=check)


def _percent(share: Estimate) -> str:
    return f"{share.value:z.2%} ± {100 * (share.ci95 or 0):.2f}"


@click.command(help=__doc__)
@click.option("--days", default=100, type=click.IntRange(2))
@click.option("--seed", default=101, type=click.IntRange(0), help="Seed 1 was used for tuning.")
@click.option("--scenario", default="B", type=click.Choice(list(SCENARIOS)))
@click.option("--policy", default="provisioner")
@click.option("--workers", default=cores(), type=click.IntRange(1))
def main(days: int, seed: int, scenario: str, policy: str, workers: int) -> None:
    cases = {
        "None": ((), False),
        "Shared, on bandwidth that can be throttled": (("interactive",), False),
        "Shared, idle": (("interactive",), True),
    }
    losses, rows = [], []
    with local_workers(workers) as execute:
        for case, (protect, stay_idle) in cases.items():
            workload = Study(scenario=scenario, days=days, seed=seed, protect=protect).workload()
            blocks = workload.source.blocks(workload.days)
            tallies = list(execute([Job(workload, each, policy, stay_idle) for each in blocks]))
            offered = np.concatenate([each.offered.sum(axis=1) for each in tallies])
            losses.append(offered - np.concatenate([each.profit.sum(axis=1) for each in tallies]))
            counts = sum((each.counts for each in tallies), Counts())
            shares = ratio(losses[-1], offered), ratio(losses[-1] - losses[0], offered)
            blocked = counts.blocked["interactive"], counts.blocked.total()
            rows.append([case, *map(_percent, shares), *blocked])
    print_markdown(["backups", "loss", "extra loss", "interactive blocked", "all blocked"], rows)
    without, ours, idle = losses
    share = _percent(ratio(ours - without, idle - without))
    print(f"\nOf {counts.requests.total():,} requests. The extra loss is {share} of idle backups'.")


if __name__ == "__main__":
    main()
