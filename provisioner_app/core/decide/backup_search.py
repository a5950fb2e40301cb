"""Finding a backup for a working path, and working paths that have a backup."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf

from provisioner_app.core.graph.lightest import lightest_path
from provisioner_app.core.graph.pairs import working_paths
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

_PER_HOP = 0.02  # Against the share of a link's spare room that a backup would newly claim.


def backup_for(
    network: Network,
    request: Contract,
    working: Path,
    avoiding: Iterable[int] = (),
    for_now: bool = False,
) -> Path | None:
    """The backup that adds least to the claims. The request must not be in the ledger.

    A backup `for_now` may take links whose maintenance is not near yet.
    """
    links, failures = network.topology.between_switches(working).links, network.backups.failures
    # Packets turn back along the working path under a VLAN id of their own.
    lacks_ids = any(network.ids_left(link) < 2 for link in links)
    if lacks_ids or not network.links.unprotectable.isdisjoint(links):
        return None
    excluded = _excluded(network, request, for_now).union(failures.failing_with(working), avoiding)
    weights = _Weights(network, request, failures.hitting(working))
    allowed, total_bps = request.paths_avoiding(excluded), network.capacity.total_bps
    return lightest_path(network.topology, allowed, weights, _PER_HOP, total_bps, request.min_bps)


def still_fits(network: Network, request: Contract, working: Path, backup: Path) -> bool:
    """Whether a backup would do for new terms. The request must not be in the ledger."""
    weights = _Weights(network, request, network.backups.failures.hitting(working))
    return (
        request.constraints.allow(backup)
        and _excluded(network, request, for_now=False).isdisjoint(backup.links)
        and all(weights[link] < inf for link in backup.links)
    )


def pairs(
    network: Network, request: Contract, room_bps: Sequence[int] | None = None
) -> Iterator[tuple[Path, Path]]:
    """Working paths on which the request's minimum can be guaranteed, each with its backup.

    `room_bps` is for a booking. By default a link's room is what throttling could free now.
    """
    room_bps = room_bps or network.capacity.room_after_throttling()
    full = (link for link, bps in enumerate(room_bps) if bps < request.min_bps)
    allowed = network.allowed(request).without(network.links.unprotectable.union(full))
    for_backup = request.paths_avoiding(_excluded(network, request, for_now=False))
    in_order = network.routes.in_order(allowed)
    for path in working_paths(network.topology, allowed, in_order, for_backup):
        if backup := backup_for(network, request, path):
            yield path, backup


def _excluded(network: Network, request: Contract, for_now: bool) -> frozenset[int]:
    """`only_links` is left out: for a protected request, it only pins the working path."""
    links, term = network.links, request.term._replace(start_s=request.term.rest(network.now)[0])
    windows = (each.links for each in links.windows if each.overlaps(term) and not for_now)
    return links.out_of_use(term).union(
        links.no_failover,
        links.mtu_too_small_for(request),
        request.constraints.avoid_links,
        *windows,
    )


class _Weights(dict[int, float]):
    """By link, the share of its spare room that the backup would claim. `inf` if it lacks room."""

    def __init__(self, network: Network, request: Contract, failures: frozenset[int]) -> None:
        self._network, self._request, self._failures = network, request, failures

    def __missing__(self, link: int) -> float:
        weight = self[link] = self._weight(link)
        return weight

    def _weight(self, link: int) -> float:
        network, min_bps = self._network, self._request.min_bps
        capacity, backups = network.capacity, network.backups
        if link >= len(network.topology.links):  # Both paths share the access links.
            return 0.0
        if network.ids_left(link) < 1:
            return inf
        booked_bps = network.calendar.on_link.get(link, NOTHING_BOOKED).min_bps.ceiling
        room_bps = capacity.free_bps[link] + capacity.throttleable_bps[link] - booked_bps
        needs_bps = backups.most_moved_bps(link, self._failures) + min_bps
        if needs_bps > room_bps:  # These sums ignore times, and count a held connection's rate.
            may_fit = network.calendar.scheduled or network.links.unreachable
            term = self._request.term.rest(network.now)
            fits = may_fit and network.room_for_backup(link, *term, self._failures) >= min_bps
            return 1.0 if fits else inf
        more_bps = needs_bps - backups.claimed_bps[link]
        return more_bps / (room_bps - backups.claimed_bps[link]) if more_bps > 0 else 0.0
