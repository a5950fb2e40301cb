"""A connection as a document in the store, and back."""

from dataclasses import asdict
from itertools import pairwise
from math import inf
from typing import Annotated, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from provisioner_app.control.model.record import Record
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import NO_PATH, Path, Topology
from provisioner_app.core.ledger.connection import Backup, Booking, Protection
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import Curve, Price, Revenue
from provisioner_app.core.terms.routing import constraints_of, without_missing
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.core.terms.transfer import Transfer
from provisioner_app.formats.request import ConnectionRequest, order_document
from provisioner_app.formats.values.fields import Model
from provisioner_app.store.json_table import Document

_Id = Annotated[int, Field(ge=1, le=4094)]


class StoredTiming(Model):
    """With `scheduled`, the connection's path is the one that it has booked."""

    asked_s: float
    start_by_s: float
    transfer: Transfer | None
    scheduled: bool
    at_risk: bool


class StoredBackup(Model):
    """Once it has become the connection's own path, only its state is left."""

    state: Protection
    path: list[str]
    parallel: list[NonNegativeInt]
    vlans: list[_Id]
    return_vlans: list[_Id]


class StoredConnection(Model):
    """Terms are stored as they were priced, so that a new tariff does not change them.

    A link is stored as its ends and its `Link.rank`, which no edit of the topology changes.
    """

    id: PositiveInt
    tenant: str | None
    asked: ConnectionRequest
    min_bps: PositiveInt
    revenue: NonNegativeFloat | Annotated[list[tuple[int, float]], Field(min_length=1)]
    blocking_cost: NonNegativeFloat
    start_s: float
    term_s: PositiveFloat
    rate_bps: NonNegativeInt
    path: list[str]
    parallel: list[NonNegativeInt]
    vlans: list[_Id]
    slot: NonNegativeInt
    # Format 1 had none of these.
    class_terms: ServiceClass | None = None
    paid_hops: NonNegativeInt = 0
    term_limit_s: PositiveFloat | None = None
    displaced: bool = False
    span: NonNegativeInt = 0
    since_s: float = 0.0
    port_queues: list[_Id] = []  # For the ends that are named ports.
    timing: StoredTiming | None = None
    # Format 2 had none of these.
    pays_off_s: float = 0.0
    booked_until_s: float = 0.0
    clash_s: float | None = None
    late_s: NonNegativeFloat = 0.0
    backup: StoredBackup | None = None

    @model_validator(mode="after")
    def _path_is_whole(self) -> Self:
        scheduled = bool(self.timing and self.timing.scheduled)
        ends = [self.asked.source, self.asked.destination] if self.rate_bps or scheduled else []
        has_ids = self.rate_bps or (scheduled and (self.vlans or self.port_queues))
        ports = [self.asked.source_port, self.asked.destination_port] if has_ids else []
        if not (
            self.path[:1] + self.path[-1:] == ends
            and len(self.parallel) == len(self.path[1:])
            and len(self.vlans) == (len(self.parallel) if has_ids else 0)
            and not (scheduled and self.rate_bps)
            and len(self.port_queues) == sum(map(bool, ports))
        ):
            raise ValueError("its ends, rate, path and VLAN ids do not agree")
        return self

    @model_validator(mode="after")
    def _backup_is_whole(self) -> Self:
        if (backup := self.backup) and not (
            self.asked.order().protected
            and backup.path[:1] + backup.path[-1:] in ([], self.path[:1] + self.path[-1:])
            and len(backup.parallel) == len(backup.path[1:])
            and len(backup.vlans) == (len(backup.parallel) if self.vlans else 0)
            and len(backup.return_vlans) == (len(self.vlans) if backup.path else 0)
        ):
            raise ValueError("its backup's path and VLAN ids do not agree with it")
        return self


def to_document(record: Record, topology: Topology) -> Document:
    """The record in the shape of `StoredConnection`."""
    contract, path = record.contract, topology.between_switches(record.route)
    revenue, vlans = contract.revenue, record.vlans_by_link
    document: Document = {
        "id": record.id,
        "tenant": contract.tenant,
        "asked": order_document(contract.order),
        "min_bps": contract.min_bps,
        "revenue": revenue.per_gbit if isinstance(revenue, Price) else [*map(list, revenue.points)],
        "blocking_cost": contract.blocking_cost,
        "start_s": contract.term.start_s,
        "term_s": contract.term.length_s,
        "rate_bps": record.rate_bps,
        "path": list(path.nodes),
        "parallel": [topology.links[link].rank for link in path.links],
        "vlans": [vlans[link] for link in path.links if vlans],
        "port_queues": [vlans[link] for link in vlans if link not in path.links],
        "slot": record.slot,
        "class_terms": contract.class_terms and asdict(contract.class_terms),
        "paid_hops": contract.paid_hops,
        "term_limit_s": None if contract.term_limit_s == inf else contract.term_limit_s,
        "displaced": record.displaced,
        "span": record.span,
        "since_s": record.since_s,
    }
    if record.clash_s < inf:
        document["clash_s"] = record.clash_s
    if record.backup:
        backup = topology.between_switches(record.backup.path)
        document["backup"] = {
            "state": record.backup.state,
            "path": list(backup.nodes),
            "parallel": [topology.links[link].rank for link in backup.links],
            "vlans": list(record.backup_vlans),
            "return_vlans": list(record.return_vlans),
        }
    rare = {
        "late_s": record.late_s,
        "pays_off_s": contract.pays_off_s,
        "booked_until_s": contract.booked_until_s,
    }
    document |= {name: value for name, value in rare.items() if value}
    term = contract.term
    if contract.order.is_timed or record.booking or term.asked_s != term.start_s:
        document["timing"] = {
            "asked_s": term.asked_s,
            "start_by_s": term.start_by_s,
            "transfer": contract.transfer and list(contract.transfer),
            "scheduled": bool(record.booking),
            "at_risk": bool(record.booking and record.booking.at_risk),
        }
    return document


def from_stored(stored: StoredConnection, topology: Topology) -> Record:
    """Raises `InputError` if the topology lacks a node, port or link that the connection needs."""
    order = stored.asked.order()
    contract = Contract.of(
        order,
        min_bps=stored.min_bps,
        revenue=_revenue(stored.revenue),
        blocking_cost=stored.blocking_cost,
        start_s=stored.start_s,
        length_s=stored.term_s,
        constraints=constraints_of(without_missing(order, topology), topology),
        tenant=stored.tenant,
        class_terms=stored.class_terms,
        paid_hops=stored.paid_hops,
        term_limit_s=stored.term_limit_s or inf,
        pays_off_s=stored.pays_off_s,
        booked_until_s=stored.booked_until_s,
    )
    if timing := stored.timing:
        term = contract.term._replace(asked_s=timing.asked_s, start_by_s=timing.start_by_s)
        contract = contract._replace(term=term, transfer=timing.transfer)
    source, destination = topology.ports[contract.source], topology.ports[contract.destination]
    for port in (source, destination):
        if topology.nodes[port.node].transit and not port.name:
            raise InputError(f"it ends at {port.node}, which is a transit node")

    def path_of(found: StoredConnection | StoredBackup) -> Path:
        between = _path_between_switches(found.path, found.parallel, topology)
        return topology.between_ports(between, source.id, destination.id)

    path, backup = path_of(stored), stored.backup
    first = stored.port_queues[:1] if source.link is not None else []
    last = stored.port_queues[-1:] if destination.link is not None else []
    booking = Booking(path, timing.at_risk) if timing and timing.scheduled else None
    return Record(
        stored.id,
        contract,
        NO_PATH if booking else path,
        stored.rate_bps,
        (*first, *stored.vlans, *last),
        stored.slot,
        stored.displaced,
        stored.span,
        stored.since_s,
        booking,
        inf if stored.clash_s is None else stored.clash_s,
        stored.late_s,
        Backup(path_of(backup), backup.state) if backup else None,
        tuple(backup.vlans if backup else ()),
        tuple(backup.return_vlans if backup else ()),
    )


def _revenue(stored: float | list[tuple[int, float]]) -> Revenue:
    if isinstance(stored, list):
        return Curve(tuple(stored))
    return Price(stored)


def _path_between_switches(nodes: list[str], ranks: list[int], topology: Topology) -> Path:
    links = []
    for (one, other), rank in zip(pairwise(nodes), ranks, strict=True):
        between = (
            topology.links_between(one, other) if {one, other} <= topology.nodes.keys() else []
        )
        link = next((each for each in between if topology.links[each].rank == rank), None)
        if link is None:
            raise InputError(f"it runs over a link {one}-{other} that is not there")
        links.append(link)
    # Use the topology's own strings, so that all paths share them in memory.
    return Path(tuple(topology.nodes[node].id for node in nodes), tuple(links))
