"""The penalty for a refusal: its blocking cost, paid once for demand that could have been met."""

from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import NamedTuple

from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.history import Changed
from provisioner_app.control.model.idempotency import digest
from provisioner_app.control.model.record import Record
from provisioner_app.control.model.refusals import MAX_REFUSALS, Refusal
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

_SHORTEST_S, _LONGEST_S = 60.0, 86_400.0  # How long a refusal is remembered.
_MOST_TAKEN_OUT = 1000


class RefusalCost(NamedTuple):
    """The penalty if a request is refused, and the `changes` that would record the refusal."""

    is_new_demand: bool
    penalty: float = 0.0
    changes: Changed = {}


def refusal_cost(
    known: Mapping[str, Refusal],
    topology: Topology,
    caller: Caller,
    request: Contract,
    sequence: int,
) -> RefusalCost:
    """Retries are not penalised twice: requests for the same packets cost only the highest.

    Nor is a tenant paid for more refusals at once than its quota, ports or links could carry.
    """
    now, match = request.term.asked_s, request.match
    ends = request.source, request.destination
    packets: list[object] = [ends if match.port else sorted(ends), match]
    if (vlans := request.order.vlans) and not match.vlan:
        packets = [sorted(zip(ends, vlans, strict=True))]
    key = digest([request.tenant, *packets])
    others = {name: each for name, each in known.items() if each.until > now}
    lapsed = dict.fromkeys(known.keys() - others.keys())
    earlier = others.pop(key, None)
    penalty = request.blocking_cost - (earlier.penalty if earlier else 0.0)
    if earlier and penalty <= 0:
        return RefusalCost(False)
    if caller.tenant and not _could_all_be_served([*others.values()], topology, caller, request):
        return RefusalCost(False)
    longest_s = request.term_limit_s if request.tenant else _LONGEST_S
    until = now + max(_SHORTEST_S, min(request.term.length_s, longest_s))
    refusal = Refusal(
        sequence=sequence,
        tenant=request.tenant,
        ends=ends,
        min_bps=max(request.min_bps, earlier.min_bps) if earlier else request.min_bps,
        penalty=request.blocking_cost,
        until=max(until, earlier.until) if earlier else until,
    )
    return RefusalCost(earlier is None, penalty, lapsed | {key: refusal.model_dump()})


def is_own_doing(
    network: Network,
    own: Iterable[Record],
    request: Contract,
    is_penalised_on: Callable[[Network], bool],
) -> bool:
    """Whether a refused request would cost no penalty, but for its tenant's own connections."""
    term = request.at_longest().term
    ids = [each.id for each in own if each.contract.term.overlaps(term)]
    if not ids or len(ids) > _MOST_TAKEN_OUT:
        return bool(ids)  # Trying it would take too long, and so many are the likely cause.
    trial = network.copy()
    trial.put_all((), remove=ids)
    return not is_penalised_on(trial)


def _could_all_be_served(
    refused: list[Refusal], topology: Topology, caller: Caller, request: Contract
) -> bool:
    if len(refused) >= min(MAX_REFUSALS, caller.max_connections or inf):
        return False
    if request.min_bps + sum(each.min_bps for each in refused) > (caller.max_bandwidth or inf):
        return False
    ports = [topology.ports[end] for end in (request.source, request.destination)]
    limits = [({port.id}, port.capacity_bps) for port in ports if port.capacity_bps]
    for node in {port.node for port in ports} if ports[0].node != ports[1].node else ():
        behind = {node, *(port.id for port in topology.nodes[node].ports)}
        limits.append((behind, sum(link.capacity_bps for link in topology.links_at(node))))

    def refused_across(ends: set[str]) -> int:
        return sum(each.min_bps for each in refused if len(ends.intersection(each.ends)) == 1)

    return all(request.min_bps + refused_across(ends) <= capacity for ends, capacity in limits)
