"""What `priced` and moves earn beside the paper's policies and the bound, and the work they take.

Prints the tables of docs/policies.md. The default seed played no part in tuning.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import click
import numpy as np
import topohub

from benchmarks.decisions.timing import Stopwatch, precompute_paths, print_markdown
from benchmarks.evaluation.__main__ import remembering
from benchmarks.evaluation.figures import LP_K100, THROTTLING
from provisioner_app.core.decide.plan import Plan, Policy
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.core.terms.service_class import PAPER_CLASSES
from provisioner_app.formats.topology import load_topology, topology_from_document
from provisioner_app.policies import policy_named, warm_up
from provisioner_app.simulation.intervals import Estimate, ratio
from provisioner_app.simulation.runs.jobs import BASELINE, BoundJob, Contender, PolicyJob, Workload
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.runs.tally import Counts, Tally
from provisioner_app.simulation.runs.workers import Execute, cores, local_workers
from provisioner_app.simulation.workload.traffic import SCENARIOS, Floats, Surge, Traffic

HELD_OUT_SEED = 101
BOUND_STEP_S = 120.0
PRICED, PROVISIONER = Contender("priced"), Contender("provisioner-k10")


class Case(NamedTuple):
    name: str
    traffic: Traffic
    days: int


def cases(days: int, seed: int) -> Iterator[Case]:
    """The paper's scenarios, then variations on them over half as many days."""
    usnet = load_topology("usnet")
    for name, scenario in SCENARIOS.items():
        yield Case(name, Traffic(usnet, scenario, seed), days)
    plain, days = Traffic(usnet, SCENARIOS["A"], seed), days // 2
    for key, load in (("topozoo/Geant2012", 1.0), ("sndlib/germany50", 1.5)):
        topology = topology_from_document(topohub.get(key), 100 * GBIT)
        yield Case(key.partition("/")[2], replace(plain, topology=topology, load=load), days)
    yield Case("A with a surge", replace(plain, surges=(Surge(12 * 3600, 1800, 2),)), days)
    dear = {
        name: replace(terms, price_per_gbit=1000 * terms.price_per_gbit)
        for name, terms in PAPER_CLASSES.items()
    }
    yield Case("A, prices × 1,000", replace(plain, classes=dear), days)


def tallies(traffic: Traffic, days: int, contender: Contender, execute: Execute) -> list[Tally]:
    workload = Workload(traffic.topology, traffic, range(days), seed=traffic.seed)
    blocks = traffic.blocks(workload.days)
    return list(execute([PolicyJob(workload, block, contender) for block in blocks]))


def unavoidable_loss(traffic: Traffic, days: int, execute: Execute) -> Floats:
    workload = Workload(traffic.topology, traffic, range(days), seed=traffic.seed)
    jobs = [BoundJob(workload, block, BOUND_STEP_S) for block in traffic.blocks(workload.days)]
    return np.concatenate([each.lost.sum(axis=1) for each in execute(jobs)])


def daily_loss(runs: list[Tally]) -> Floats:
    return np.concatenate([(each.offered - each.profit).sum(axis=1) for each in runs])


def percent(estimate: Estimate) -> str:
    return f"{100 * estimate.value:.1f} ± {100 * (estimate.ci95 or 0):.1f}"


def earnings(case: Case, execute: Execute, cache: Path) -> list[object]:
    """One row. All but the bound's own figure are shares of what the bound recovers."""
    name, traffic, days = case
    fixed = remembering(execute, cache / f"{name}-{traffic.seed}")
    moving = remembering(execute, cache / f"{name}-{traffic.seed}-movable")
    baseline = tallies(traffic, days, BASELINE, fixed)
    lost = daily_loss(baseline)
    recoverable = lost - unavoidable_loss(traffic, days, fixed)

    def gain(contender: Contender, movable: bool = False) -> Floats:
        source = replace(traffic, movable=movable)
        return lost - daily_loss(tallies(source, days, contender, moving if movable else fixed))

    # Listing 100 paths for every pair takes too long on the larger topologies.
    rivals = [each for each in THROTTLING if each != LP_K100 or traffic.topology.name == "usnet"]
    gains, priced = {each: gain(each) for each in rivals}, gain(PRICED)
    best = max(rivals, key=lambda each: gains[each].sum())
    leads = [ratio(priced - each, recoverable) for each in gains.values()]
    return [
        name,
        days,
        f"{100 * sum((each.counts for each in baseline), Counts()).peak_crunch():.1f}",
        percent(ratio(recoverable, lost)),
        percent(ratio(gains[PROVISIONER], recoverable)),
        f"{percent(ratio(gains[best], recoverable))} ({best}, {best.free_link_weight})".replace(
            ", zero", ""
        ),
        percent(ratio(priced, recoverable)),
        percent(min(leads, key=lambda lead: lead.value - (lead.ci95 or 0))),
        percent(ratio(gain(PROVISIONER, movable=True), recoverable)),
        percent(ratio(gain(PRICED, movable=True), recoverable)),
    ]


def counting(policy: Policy, changes: Counter[str]) -> Policy:
    """Rates are compared between events, since only an event's net effect reaches the switches."""
    seen_s, rates = 0.0, dict[int, int]()

    def count_rates(network: Network) -> None:
        nonlocal seen_s, rates
        if network.now > seen_s:
            now = {key: each.rate_bps for key, each in network.connections.items()}
            changes.update(rates=sum(rates.get(key, rate) != rate for key, rate in now.items()))
            seen_s, rates = network.now, now

    def decide(network: Network, request: Contract) -> Plan:
        count_rates(network)
        plan = policy.decide(network, request)
        changes.update(moves=len(plan.moves) if plan.served else 0, blocked=not plan.served)
        return plan

    def upgrade(network: Network) -> Mapping[int, int]:
        count_rates(network)
        return policy.upgrade(network)

    return policy._replace(decide=decide, upgrade=upgrade)


def work(days: int, seed: int) -> Iterator[list[object]]:
    """Scenario C, with the policies taking turns day by day so that they meet the same machine."""
    usnet = load_topology("usnet")
    warm_up()
    precompute_paths(3, 10)
    variants = [(name, movable) for movable in (False, True) for name in ("provisioner", "priced")]
    meters = {variant: (Stopwatch(), Counter[str]()) for variant in variants}
    for day in range(days):
        for (name, movable), (watch, changes) in meters.items():
            requests = Traffic(usnet, SCENARIOS["C"], seed, movable=movable).requests([day])
            policy = counting(watch.around(policy_named(name)), changes)
            run(usnet, policy, requests, range(day, day + 1))
    unit = fmean(meters["provisioner", False][0].crunched)
    for (name, movable), (watch, changes) in meters.items():
        means = [fmean(each) for each in (watch.crunched, watch.fitting, watch.upgrades)]
        yield [
            f"{name}, with moves" if movable else name,
            f"{means[0] / unit:.1f}",
            *(f"{1000 * each:.2f}" for each in (*means, watch.per_request_s)),
            *(f"{changes[what] / days:,.0f}" for what in ("rates", "moves", "blocked")),
        ]


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--days", type=click.IntRange(4), default=40)
@click.option("--seed", type=click.IntRange(0), default=HELD_OUT_SEED)
@click.option("--workers", type=click.IntRange(1), default=cores())
@click.option("--cache", type=click.Path(path_type=Path), help="Keep results here, to resume.")
@click.option("--only", type=click.Choice(["earnings", "work"]), help="Print just this table.")
def main(days: int, seed: int, workers: int, cache: Path | None, only: str | None) -> None:
    if only != "work":
        header = ["case", "days", "peak crunch", "bound", "provisioner", "the paper's best"]
        header += ["priced", "least lead", "provisioner, moves", "priced, moves"]
        with local_workers(workers) as execute, tempfile.TemporaryDirectory() as scratch:
            folder = cache or Path(scratch)
            print_markdown(header, (earnings(each, execute, folder) for each in cases(days, seed)))
    if only != "earnings":
        header = ["policy", "crunched ÷ provisioner's", "crunched, ms", "fits, ms", "departure, ms"]
        header += ["all, ms a request", "rate changes a day", "moves a day", "blocked a day"]
        print_markdown(header, work(days // 4, seed))


if __name__ == "__main__":
    main()
