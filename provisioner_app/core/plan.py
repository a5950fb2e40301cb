"""A policy's answer to a request, and the interface of a policy."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from provisioner_app.core.contract import Contract
from provisioner_app.core.network import Network
from provisioner_app.core.topology import NO_PATH, Path
from provisioner_app.core.upgrades import upgrades_in_paper_order

Refusal = Literal["unprofitable", "no_capacity"]

TOLERANCE = 1e-9  # Sums of money that differ by less than this share are equal.
CRUNCH_SHARE = 0.02  # With more of its requests crunched, the paper says a network is in a crunch.


class Throttle(NamedTuple):
    id: int
    from_bps: int
    to_bps: int


class Move(NamedTuple):
    id: int
    path: Path


class CagStep(NamedTuple):
    """One vertex of a path through the CAG: a connection by id, or a free link by index."""

    kind: Literal["connection", "link"]
    key: int


class Plan(NamedTuple):
    """How to serve a request. With a `refusal`, it is the best offer that was turned down, if any.

    `method` names what found the plan: "fit" for a request that needed no help, "none" where
    nothing was found. `toll_per_s` is what a policy charged for capacity beside the real loss.
    """

    method: str
    crunched: bool
    path: Path = NO_PATH
    rate_bps: int = 0
    gain_per_s: float = 0.0
    loss_per_s: float = 0.0
    throttles: tuple[Throttle, ...] = ()
    refusal: Refusal | None = None
    moves: tuple[Move, ...] = ()
    cag_path: tuple[CagStep, ...] = ()
    toll_per_s: float = 0.0

    @property
    def served(self) -> bool:
        return self.refusal is None

    def penalty(self, request: Contract) -> float:
        """What this answer costs. Only a refusal that a crunch or a failure caused is paid for."""
        return request.blocking_cost if self.refusal and self.crunched else 0.0


NO_CAPACITY = Plan("none", crunched=True, refusal="no_capacity")
IMPOSSIBLE = NO_CAPACITY._replace(crunched=False)  # An empty, intact network would refuse it too.


class Policy(NamedTuple):
    """Two functions that read a network and change nothing.

    `decide` plans for one request. `upgrade` gives new rates, by connection id, when room returns.
    """

    name: str
    decide: Callable[[Network, Contract], Plan]
    upgrade: Callable[[Network], Mapping[int, int]] = upgrades_in_paper_order
