"""The order of the upgrades: at each step, what gains most per link after those before."""

from collections.abc import Sequence

from provisioner_app.planning.blockages import NO_LINKS, Links
from provisioner_app.planning.shortlist import shortlist
from provisioner_app.planning.trials import Change, Trials
from provisioner_app.simulation.workload.traffic import Floats

Steps = tuple[Links, ...]  # Each is one link, or several that go in together.


def links_of(steps: Sequence[Links]) -> Links:
    return NO_LINKS.union(*steps)


def changes_of(steps: Steps) -> list[Change]:
    return [(links_of(steps[:number]), step) for number, step in enumerate(steps)]


def try_candidates(trials: Trials, enlarged: Links, count: int, length: int) -> dict[Links, Floats]:
    """The candidates for the next step of a plan of `count` links, with their daily gains."""
    room = count - len(enlarged)
    if not room or not trials.lost(enlarged).any():
        return {}
    candidates = shortlist(trials, enlarged, room, length)
    gains = trials.gains([(enlarged, each) for each in candidates])
    return dict(zip(candidates, gains, strict=True))


def extended(trials: Trials, steps: Steps, count: int, length: int) -> Steps:
    """Add steps until there are `count` links, or nothing more gains."""

    def loss(plan: Steps) -> float:
        return float(trials.lost(links_of(plan)).sum())

    seen: list[Steps] = []
    while True:
        gains = try_candidates(trials, links_of(steps), count, length)
        per_link = {step: gain.sum() / len(step) for step, gain in gains.items() if gain.sum() > 0}
        seen += [(*steps, step) for step in per_link]
        if per_link:
            steps = (*steps, max(per_link, key=per_link.__getitem__))
            continue
        # A single link may have taken the place that a better set needed.
        best = min([steps, *seen], key=loss)
        if best == steps:
            return steps
        steps = best
