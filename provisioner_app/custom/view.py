"""The network as a user's policy sees it."""

from collections.abc import Callable, Mapping
from math import fsum
from types import MappingProxyType
from typing import Any

from provisioner_app.core.decide.plan import Method, Plan, Policy, Throttle
from provisioner_app.core.decide.upgrades import raisable, upgrades
from provisioner_app.core.graph.topology import NS_PER_MS, Link, Path
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract as Request
from provisioner_app.policies.throttler import Solver, Throttler

METHOD: Method = "custom"

Rates = Mapping[int, int]  # New rates in bit/s, by connection id.


class NetworkView:
    """A read-only view of the ledger, which is valid for one call of the policy.

    A link is named by its position in `links`, as it is in a path's `links`.
    """

    def __init__(self, network: Network, built_in: Callable[[str], Policy], solver: Solver) -> None:
        self._network, self._built_in = network, built_in
        self._throttler = Throttler(network, solver)

    @property
    def now(self) -> float:
        """The time, in seconds. In a forecast it is the time that is forecast."""
        return self._network.now

    @property
    def is_forecast(self) -> bool:
        """True if this is the network as it is expected to be at a booking or at maintenance.

        It is False for the network as it is now, and so in a dry run for now too.
        """
        return self._network.is_forecast

    @property
    def links(self) -> tuple[Link, ...]:
        """The topology's links, and then one from each named port to its switch.

        Each has an `id`, a `source`, a `target`, a `capacity_bps` and a one-way `delay_ms`, which
        is None if the topology does not give it.
        """
        return tuple(self._network.topology.ledger_links)

    @property
    def connections(self) -> Mapping[int, Connection]:
        """The connections by id. Bookings, and connections that wait for a path, have rate 0."""
        return MappingProxyType(self._network.connections)

    def free_bps(self, link: int) -> int:
        """The room on a link."""
        return self._network.capacity.free_bps[link]

    def on_link(self, link: int) -> list[Connection]:
        """The connections that run on a link, oldest first."""
        return self._network.crossing([link])

    def barred(self, request: Request) -> frozenset[int]:
        """The links that are excluded for this request, by their state, bookings or constraints."""
        return self._network.excluded(request)

    def max_delay_ms(self, request: Request) -> float | None:
        """The most that the delays of this request's links may add up to, if it has a limit."""
        delays_ns = self._network.topology.delays_ns
        limits = (x.total for x in request.constraints.budgets if x.per_link == delays_ns)
        return next((limit_ns / NS_PER_MS for limit_ns in limits), None)

    def paths(self, request: Request, k: int) -> tuple[Path, ...]:
        """Up to k paths that the request may use, shortest first, with room or without."""
        return self._network.candidate_paths(request, k)

    def path_with_room(self, request: Request, rate_bps: int) -> Path | None:
        """The shortest path that the request may use with this much free on every link."""
        return self._network.path_with_room(request, rate_bps)

    def cheapest_cuts(self, path: Path, rate_bps: int) -> Rates | None:
        """New rates, by connection id, that make this much room on a path at the least loss.

        The result is empty if the path has room already, and None if throttling cannot make room.
        """
        cuts, live = self._throttler.cheapest(path, rate_bps), self._network.connections
        return cuts and {key: live[key].rate_bps - cut for key, cut in cuts.by_bps.items()}

    def plan(self, request: Request, path: Path, rate_bps: int, cuts: Rates | None = None) -> Plan:
        """The plan that serves a request at this rate, with its gain and loss worked out.

        `cuts` has the new rate of each connection to throttle, by id, and not the amount taken.
        """
        live = self._network.connections
        if unknown := set(cuts or ()) - live.keys():
            raise ValueError(f"there is no connection {unknown.pop()!r}")
        changed = sorted(each for each in (cuts or {}).items() if each[1] != live[each[0]].rate_bps)
        throttles = tuple(Throttle(key, live[key].rate_bps, rate) for key, rate in changed)
        gain, loss = request.revenue.at(rate_bps), loss_of(self._network, throttles)
        return Plan(METHOD, bool(throttles), path, rate_bps, gain, loss, throttles)

    def plan_by(self, policy: str, request: Request) -> Plan:
        """The plan of the built-in policy with this name, which may be a refusal."""
        return self._built_in(policy).decide(self._network, request)

    def upgrades(self, order: Callable[[Connection], Any]) -> Rates:
        """New rates, by connection id, that give all the room to throttled connections.

        `order` is a sort key. The connection for which it is lowest is raised first.
        """
        # Look at every link, since the policy may have kept capacity back earlier.
        wanting = raisable(self._network, range(len(self._network.capacity.free_bps)))
        return upgrades(self._network, wanting, order)


def loss_of(network: Network, throttles: tuple[Throttle, ...]) -> float:
    return fsum(network.connections[key].loss_per_s(old - new) for key, old, new in throttles)
