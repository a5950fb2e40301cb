"""State files: a topology, the connections on it, and one request to decide."""

from pathlib import Path
from typing import Any, NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import NO_PATH, Topology
from provisioner_app.core.ledger.connection import Booking, Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule.bookings import path_for_term
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.tariff import Tariff
from provisioner_app.core.terms.term import DEFAULT_HORIZON_S
from provisioner_app.formats.files.documents import document_in, within
from provisioner_app.formats.request import ConnectionRequest, Duration, Moment
from provisioner_app.formats.service_classes import service_classes_from
from provisioner_app.formats.topology import load_topology, topology_from_document
from provisioner_app.formats.values.fields import Model, Rate, validate
from provisioner_app.formats.values.rates import format_rate


class _LiveConnection(ConnectionRequest):
    current_bandwidth: Rate | None = None


class _StateFile(Model):
    topology: Any
    capacity: Rate | None = None
    service_classes: Any = None
    horizon_s: Duration = DEFAULT_HORIZON_S
    now: Moment = 0.0
    connections: list[_LiveConnection] | None = None
    request: ConnectionRequest


class Situation(NamedTuple):
    """A state file's network and request. Connections are numbered from 1, in the file's order."""

    network: Network
    request: Contract


def read_state(path: Path, capacity_unit: str | None = None) -> Situation:
    with document_in(path) as document:
        state = validate(_StateFile, document)
        with within("topology"):
            network = Network(_topology(state, path.parent, capacity_unit))
        network.now = state.now
        with within("service_classes"):
            classes = service_classes_from(state.service_classes or {})
        tariff = Tariff(network.routes, classes, state.horizon_s)
        for index, live in enumerate(state.connections or ()):
            with within(f"connections.{index}"):
                network.put(_placed(network, index + 1, tariff.resolve(live, state.now), live))
        with within("request"):
            return Situation(network, tariff.resolve(state.request, state.now))


def _topology(state: _StateFile, folder: Path, capacity_unit: str | None) -> Topology:
    if not isinstance(state.topology, str):
        return topology_from_document(state.topology, state.capacity, capacity_unit)
    if not state.topology.isprintable():
        raise InputError("control characters are not allowed")
    try:
        source = "usnet" if state.topology == "usnet" else folder / state.topology
        return load_topology(source, state.capacity, capacity_unit)
    except InputError as error:  # Its `field` names the topology file, not a place in this file.
        raise InputError(str(error)) from None


def _placed(network: Network, number: int, request: Contract, live: _LiveConnection) -> Connection:
    """A connection as the file describes it. No policy is asked, so nothing is throttled for it."""
    if request.term.start_s > network.now:
        if booked := path_for_term(network, request)[0]:
            return Connection(number, request, NO_PATH, 0, booking=Booking(booked))
        raise InputError("no path can guarantee its minimum beside the connections before it")
    rate = live.current_bandwidth or request.requested_bps
    if not request.min_bps <= rate <= request.requested_bps:
        raise InputError("it must lie between the minimum and the bandwidth", "current_bandwidth")
    if path := network.path_with_room(request, rate):
        return Connection(number, request, path, rate)
    where = "its path has no room" if live.path else "no path has room"
    raise InputError(
        f"{where} for {format_rate(rate)} beside the connections before it; give a throttled "
        "connection its current_bandwidth"
    )
