"""How good the links that `provisioner plan` picks are, on traffic that it has not seen.

Plans are made from a few seeds, each with the command's defaults. On a held-out seed, their first
link is set against the best of all, found by trying each, and their three against the three
fullest links.
"""

from collections.abc import Iterator

import click
import numpy as np
import topohub

from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.formats.topology import load_topology, topology_from_document
from provisioner_app.planning.blockages import NO_LINKS, Links
from provisioner_app.planning.planner import Planner, Question
from provisioner_app.planning.trials import Trials
from provisioner_app.policies import policy_named
from provisioner_app.simulation.intervals import mean
from provisioner_app.simulation.report.tables import money
from provisioner_app.simulation.runs.jobs import Contender, Workload
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.runs.workers import Execute, cores, local_workers
from provisioner_app.simulation.study import DEFAULT_DAYS
from provisioner_app.simulation.workload.traffic import SCENARIOS, Traffic

HELD_OUT_SEED = 101
QUESTION = Question(Contender("provisioner"), add_bps=100 * GBIT, count=3)


def fullest(workload: Workload) -> Links:
    """The links with the highest mean use as requests arrive, which weighs the busy hours most."""
    capacities = np.array([link.capacity_bps for link in workload.topology.links])
    free = np.zeros(len(capacities))

    def observe(network, request, plan) -> None:
        free[:] += network.capacity.free_bps / capacities

    policy, days = policy_named(QUESTION.policy.policy), workload.days
    run(workload.topology, policy, workload.source.requests(days), days, observe=observe)
    return frozenset(np.argsort(free)[: QUESTION.count].tolist())


def measure(topology, seeds: int, days: int, try_each: bool, execute: Execute) -> Iterator[str]:
    def workload(seed: int, days: int) -> Workload:
        return Workload(topology, Traffic(topology, SCENARIOS["A"], seed), range(days), seed=seed)

    def names(links) -> str:
        return ", ".join(topology.links[link].id for link in links)

    held_out = Trials(workload(HELD_OUT_SEED, days), QUESTION.policy, QUESTION.add_bps, execute)
    yield f"{topology.name}: loses {money(*mean(held_out.lost(NO_LINKS)))} a day"
    if try_each:
        gains = held_out.gains([(NO_LINKS, frozenset({link.index})) for link in topology.links])
        ranked = sorted(range(len(gains)), key=lambda link: -gains[link].mean())
        for link in ranked[:3]:
            yield f"  of all {len(gains)}, {names([link])} gains {money(*mean(gains[link]))}"
    for seed in range(1, seeds + 1):
        seen = workload(seed, DEFAULT_DAYS)
        plan = Planner(seen, QUESTION, lambda stage: execute).plan()
        chosen, full = [topology.link(each.link).index for each in plan.upgrades], fullest(seen)
        ours, theirs = held_out.gains([(NO_LINKS, frozenset(chosen)), (NO_LINKS, full)])
        yield f"  seed {seed}: the plan, {names(chosen)}, gains {money(*mean(ours))}"
        yield f"    the fullest, {names(sorted(full))}, gain {money(*mean(theirs))}"
        yield f"    the plan leads by {money(*mean(ours - theirs), '+')}"
        if try_each:
            share = gains[chosen[0]].mean() / gains[ranked[0]].mean()
            yield f"    its first link gains {share:.1%} of the best's"


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--seeds", type=click.IntRange(1, HELD_OUT_SEED - 1), default=3, help="To plan from.")
@click.option("--days", type=click.IntRange(2), default=30, help="Of the held-out seed.")
@click.option("--workers", type=click.IntRange(1), default=cores())
def main(seeds: int, days: int, workers: int) -> None:
    geant = topology_from_document(topohub.get("topozoo/Geant2012"), 100 * GBIT)
    with local_workers(workers) as execute:
        for topology, try_each in ((load_topology("usnet"), True), (geant, False)):
            for line in measure(topology, seeds, days, try_each, execute):
                click.echo(line)


if __name__ == "__main__":
    main()
