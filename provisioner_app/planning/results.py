"""The figures of a plan. This is what `--json` prints, and what every report is made from."""

from dataclasses import dataclass

from provisioner_app.planning.payback import Payback


@dataclass(frozen=True)
class Upgrade:
    """`gain_per_day` is on top of the earlier steps. The links of one step share it evenly.

    `total_gain_per_day` is that of this step and all before. `chosen_for_month` is above 0 if the
    link was picked for grown traffic, since nothing more gained before then.
    """

    link: str
    gain_per_day: float
    gain_per_day_ci95: float | None
    significant: bool
    step: int
    together_with: list[str]
    capacity_bps: int
    new_capacity_bps: int
    total_gain_per_day: float
    total_gain_per_day_ci95: float | None
    chosen_for_month: int
    payback: Payback | None
    baseline_payback: Payback | None
    months_put_off: int | None


@dataclass(frozen=True)
class Candidate:
    """What was tried as the first step, with its gain on the days that made the choice."""

    links: list[str]
    gain_per_day: float
    gain_per_day_ci95: float | None


@dataclass(frozen=True)
class CapacityPlan:
    """`held_out` says that the gains are from other days than those that chose the links.

    `dual_prices` are by link or named port, per Gbit/s and day, before any upgrade.
    """

    upgrades: list[Upgrade]
    policy: str
    add_bps: int
    count: int
    days: int
    held_out: bool
    lost_per_day: float
    lost_per_day_ci95: float | None
    cost_per_day: float | None
    last_month: int
    candidates: list[Candidate]
    dual_prices: dict[str, float]
    setup: dict[str, str | int | float]
    warnings: list[str]

    def steps(self) -> list[Upgrade]:
        """The first link of each step. All links of a step have the same figures."""
        return list({each.step: each for each in reversed(self.upgrades)}.values())[::-1]
