"""Making room by rerouting `movable` connections. Any policy can use this."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from provisioner_app.core.decide.plan import TOLERANCE, Move, Plan, Policy
from provisioner_app.core.decide.throttling import offer
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.policies.profitable import choose_rate
from provisioner_app.policies.throttler import Solver, Throttler

MAX_MOVES = 4  # For one request.
_TRIES_PER_LINK = 32
_PATHS = 3
_EXTRA_HOPS = 2

Detour = Callable[[Network, Connection, Sequence[int]], Path | None]
"""Finds a connection a new path, given the room that each link has for it."""


def with_moves(policy: Policy, solver: Solver) -> Policy:
    """The same policy, which moves connections where that avoids a block or lessens a throttle."""
    return policy._replace(decide=partial(_decide, policy, solver))


def shortest_detour(network: Network, connection: Connection, room: Sequence[int]) -> Path | None:
    """The shortest path with room, if it is not much longer than the shortest of all."""
    allowed = network.allowed(connection.contract)
    shortest = network.routes.hops(allowed.source, allowed.destination)
    longest = max(len(connection.path.links), shortest + _EXTRA_HOPS)
    path = network.routes.with_room(allowed, room, connection.rate_bps)
    return path if path and len(path.links) <= longest else None


def clear_path(
    network: Network, request: Contract, path: Path, rate_bps: int, detour: Detour = shortest_detour
) -> tuple[Network, tuple[Move, ...]]:
    """Move connections off the links of a path that lack room for a rate, as far as possible.

    Returns a copy of the network with the moves made, and the moves. A moved connection keeps its
    rate, and fits once the earlier moves are made, without relying on any throttle.
    """
    trial = network
    moves: dict[int, Path] = {}
    for link in path.links:
        for connection in _candidates(trial, link, rate_bps):
            if trial.capacity.free_bps[link] >= rate_bps or len(moves) == MAX_MOVES:
                break
            room = trial.capacity.room_for(connection)
            for wanted in path.links:
                room[wanted] -= rate_bps
            if connection.id not in moves and (new_path := detour(trial, connection, room)):
                trial = trial if moves else network.copy()
                trial.put(connection._replace(path=new_path))
                moves[connection.id] = new_path
    # A move may have taken the last VLAN id on a link of the path.
    if not moves or not trial.excluded(request).isdisjoint(path.links):
        return network, ()
    return trial, tuple(Move(*move) for move in moves.items())


def worth_moving(plan: Plan, other: Plan) -> bool:
    """Whether `plan` beats `other`: only it serves, it nets more, or as much with no throttles."""
    if not (plan.served and other.served):
        return plan.served
    ours, theirs = plan.gain_per_s + other.loss_per_s, other.gain_per_s + plan.loss_per_s
    if other.throttles and not plan.throttles:
        return ours * (1 + TOLERANCE) >= theirs
    return ours > theirs * (1 + TOLERANCE)


def _candidates(network: Network, link: int, rate_bps: int) -> list[Connection]:
    """The smallest connections that clear the link alone, then the largest of the others."""
    need = rate_bps - network.capacity.free_bps[link]
    if need <= 0:
        return []
    movable = [
        connection
        for connection in network.capacity.on_link[link].values()
        if connection.contract.movable and not connection.held
    ]
    movable.sort(key=lambda each: (each.rate_bps < need, abs(each.rate_bps - need), each.id))
    return movable[:_TRIES_PER_LINK]


def _decide(policy: Policy, solver: Solver, network: Network, request: Contract) -> Plan:
    best = policy.decide(network, request)
    if not network.movable or (best.served and not best.throttles):
        return best
    for plan in _plans_with_moves(network, request, best.path, solver):
        if worth_moving(plan, best):
            best = plan
            if not best.throttles:
                break
    return best


def _plans_with_moves(
    network: Network, request: Contract, first_choice: Path, solver: Solver
) -> Iterator[Plan]:
    for path in dict.fromkeys((first_choice, *network.candidate_paths(request, _PATHS))):
        for rate in dict.fromkeys((request.requested_bps, request.min_bps)):
            trial, moves = clear_path(network, request, path, rate)
            if moves:
                yield _plan_on(trial, request, path, solver)._replace(moves=moves)


def _plan_on(network: Network, request: Contract, path: Path, solver: Solver) -> Plan:
    throttler = Throttler(network, solver)

    def cheapest(rate: int, limit: float) -> Plan | None:
        throttles = throttler.cheapest(path, rate, limit)
        return offer("move", network, request, path, rate, throttles) if throttles else None

    return choose_rate(request, cheapest)
