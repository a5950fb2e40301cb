"""Checks every answer of a user's policy, so that a wrong one cannot corrupt the ledger."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from math import isclose, isfinite
from numbers import Integral

from provisioner_app.core.decide.plan import NO_CAPACITY, Move, Plan, Throttle
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.custom.view import METHOD, loss_of
from provisioner_app.formats.values.rates import format_rate
from provisioner_app.policies.baseline import fit

_MONEY_TOLERANCE = 1e-6


class WrongAnswerError(Exception):
    pass


def checked_plan(network: Network, request: Contract, answer: object) -> Plan:
    """The plan, rebuilt from checked parts. The policy has no say in whether it is crunched."""
    if not (answer is None or isinstance(answer, Plan)):
        raise WrongAnswerError(f"decide must return a Plan or None, not {type(answer).__name__}")
    fitting = fit(network, request)
    if answer is None or (answer.refusal and not answer.path.links):
        # Every refusal costs its penalty, even of a request that fits.
        refused = fitting and fitting._replace(method=METHOD, crunched=True, refusal="unprofitable")
        return refused or NO_CAPACITY
    if answer.start_s is not None or not isfinite(answer.toll_per_s):
        raise WrongAnswerError("a plan cannot set start_s, and its toll must be a number")
    throttles = tuple(_throttle(network, *each) for each in answer.throttles)
    if len({each.id for each in throttles}) < len(throttles):
        raise WrongAnswerError("it throttles one connection twice")
    moved, moves = _after_moves(network, answer.moves)
    path = _path(moved, request, answer.path, "the request")
    rate = _rate(answer.rate_bps, request, "the request")
    _check_room(moved, {key: to for key, _, to in throttles}, path, rate)
    gain, loss = request.revenue.at(rate), loss_of(network, throttles)
    for name, true in (("gain_per_s", gain), ("loss_per_s", loss)):
        claimed = getattr(answer, name)
        if not isclose(claimed, true, rel_tol=_MONEY_TOLERANCE, abs_tol=gain * _MONEY_TOLERANCE**2):
            raise WrongAnswerError(
                f"its {name} is {true:g}, and not the {claimed:g} that it claims"
            )
    crunched, refusal = bool(answer.refusal or not fitting), answer.refusal and "unprofitable"
    plan = Plan(METHOD, crunched, path, rate, gain, loss, throttles, moves=moves)
    return plan._replace(refusal=refusal or None, toll_per_s=float(answer.toll_per_s))


def checked_rates(network: Network, answer: object) -> dict[int, int]:
    if not (answer is None or isinstance(answer, Mapping)):
        raise WrongAnswerError(f"upgrade must return rates by id, not {type(answer).__name__}")
    rates = {}
    for key, rate in (answer or {}).items():
        connection = _changeable(network, key)
        rates[connection.id] = _rate(rate, connection.contract, f"connection {key}")
    _check_room(network, rates)
    return rates


def _changeable(network: Network, key: int) -> Connection:
    connection = network.connections.get(key)
    if connection is None or not connection.rate_bps:
        raise WrongAnswerError(f"no connection {key!r} is running")
    if connection.held:
        raise WrongAnswerError(f"connection {key} is held: a switch on its path is unreachable")
    return connection


def _rate(rate: object, contract: Contract, whose: str) -> int:
    if not isinstance(rate, Integral):
        raise WrongAnswerError(f"the rate for {whose} must be an int of bit/s, not {rate!r}")
    low, high = contract.min_bps, contract.requested_bps
    if not low <= int(rate) <= high:
        raise WrongAnswerError(
            f"the rate for {whose}, {int(rate):,} bit/s, is not between its minimum of {low:,} "
            f"and the {high:,} that it asked for"
        )
    return int(rate)


def _throttle(network: Network, key: int, from_bps: int, to_bps: int) -> Throttle:
    connection = _changeable(network, key)
    old, new = connection.rate_bps, _rate(to_bps, connection.contract, f"connection {key}")
    if from_bps != old or new >= old:
        raise WrongAnswerError(f"a throttle of connection {key} must go down from {old:,} bit/s")
    return Throttle(connection.id, old, new)


def _after_moves(network: Network, moves: tuple[Move, ...]) -> tuple[Network, tuple[Move, ...]]:
    """The network after the moves. Each must fit, beside bookings too, after the earlier ones."""
    trial, made = network.copy() if moves else network, []
    for key, to in moves:
        if _changeable(network, key).id not in network.movable:
            raise WrongAnswerError(f"connection {key} is not movable, or this is a forecast")
        connection = trial.remove(key)
        path = _path(trial, connection.contract, to, f"connection {key}", connection.path.links)
        _check_room(trial, {}, path, connection.rate_bps)
        trial.put(connection._replace(path=path))
        made.append(Move(connection.id, path))
    return trial, tuple(made)


def _path(
    network: Network, contract: Contract, given: Path, whose: str, old_links: tuple[int, ...] = ()
) -> Path:
    if not isinstance(given, Path):
        raise WrongAnswerError(f"the path for {whose} must be a Path, not {type(given).__name__}")
    topology, nodes, links = network.topology, tuple(given.nodes), tuple(given.links)
    named = f"the path {'-'.join(map(str, nodes))} for {whose}"
    if nodes[:1] + nodes[-1:] != (contract.source, contract.destination):
        raise WrongAnswerError(
            f"{named} must lead from {contract.source} to {contract.destination}"
        )
    if len(set(nodes)) < len(nodes):
        raise WrongAnswerError(f"{named} has a loop")
    hops = zip(pairwise(nodes), links, strict=False)
    if len(links) != len(nodes) - 1 or not all(
        (far, link) in topology.neighbours[near] for (near, far), link in hops
    ):
        raise WrongAnswerError(f"{named} does not run along its links, {links}")
    path = Path(tuple(map(str, nodes)), tuple(map(int, links)))
    if not contract.constraints.allow(path):
        raise WrongAnswerError(f"{named} breaks its constraints, such as path or avoid_nodes")
    new = [link for link in path.links if link not in old_links]
    for why, excluded in (
        ("is excluded for it", network.always_excluded(contract)),
        ("has no VLAN id left", network.capacity.out_of_vlans),
        ("is needed for bookings or backups", network.promised_to_others(contract, new)),
    ):
        for link in filter(excluded.__contains__, new):
            raise WrongAnswerError(f"on {named}, link {topology.ledger_links[link].id} {why}")
    return path


def _check_room(
    network: Network, rates: Mapping[int, int], path: Path | None = None, rate_bps: int = 0
) -> None:
    taken = Counter(dict.fromkeys(path.links if path else (), rate_bps))
    for key, rate in rates.items():
        connection = network.connections[key]
        taken.update(dict.fromkeys(connection.path.links, rate - connection.rate_bps))
    for link, more_bps in taken.items():
        if (over_bps := more_bps - network.capacity.free_bps[link]) > 0:
            name = network.topology.ledger_links[link].id
            raise WrongAnswerError(f"it overbooks link {name} by {format_rate(over_bps)}")
