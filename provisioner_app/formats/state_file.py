"""State files: a topology, the connections on it, and one request to decide."""

from pathlib import Path
from typing import Any, NamedTuple

from provisioner_app.core.decide.backup_search import backup_for, pairs
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import NO_PATH, Topology
from provisioner_app.core.graph.topology import Path as Route
from provisioner_app.core.ledger.connection import Backup, Booking, Connection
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
            booked, backup = _with_backup(network, request, booked)
            return Connection(number, request, NO_PATH, 0, booking=Booking(booked), backup=backup)
        raise InputError("no path can guarantee its minimum beside the connections before it")
    rate = live.current_bandwidth or request.requested_bps
    if not request.min_bps <= rate <= request.requested_bps:
        raise InputError("it must lie between the minimum and the bandwidth", "current_bandwidth")
    if path := network.path_with_room(request, rate):
        path, backup = _with_backup(network, request, path, rate)
        return Connection(number, request, path, rate, backup=backup)
    where = "its path has no room" if live.path else "no path has room"
    raise InputError(
        f"{where} for {format_rate(rate)} beside the connections before it; give a throttled "
        "connection its current_bandwidth"
    )


def _with_backup(
    network: Network, request: Contract, path: Route, rate_bps: int = 0
) -> tuple[Route, Backup | None]:
    """A path and, if one is due, its backup. A path that has none gives way to one that has."""
    if not request.protected:
        return path, None
    if backup := backup_for(network, request, path):
        return path, Backup(backup)
    if rate_bps:
        room = [bps if bps >= rate_bps else 0 for bps in network.capacity.free_bps]
    else:  # It is a booking.
        room = network.guaranteeable_on_all(request)
    for other, backup in pairs(network, request, room):
        return other, Backup(backup)
    raise InputError("no path with room has a backup beside the connections before it", "protected")
