"""Which connections are at risk, and why. The ledger knows only some of the causes."""

from math import inf

from provisioner_app.control.model.connection_view import Risk, RiskKind
from provisioner_app.control.model.record import Record
from provisioner_app.control.state.state import State
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.windows import Window


def risk_of(state: State, record: Record) -> Risk | None:
    """If it has several, the first that is found."""
    connection, term = record.connection(), record.contract.term
    for window in state.network.links.windows:
        if _is_stranded(state, connection, window):
            from_s, to_s = max(term.start_s, window.start_s), min(term.end_s, window.end_s)
            return Risk(kind="maintenance", starts_at=from_s, ends_at=to_s, window=window.id)
    kind: RiskKind
    from_s = term.start_s
    if record.booking and (connection.at_risk or state.ports_down_of(record)):
        kind = "no_path" if connection.at_risk else "port_down"
    elif record.clash_s < record.contract.expected_end_s:
        kind, from_s = "clash", record.clash_s
    elif connection.at_risk:
        kind = "deadline"
    else:
        return None
    return Risk(kind=kind, starts_at=from_s, ends_at=term.end_s if term.end_s < inf else None)


def ids_at_risk(state: State) -> set[int]:
    """The connections that have a `risk_of`, found without looking at every one."""
    network = state.network
    booked = map(state.records.__getitem__, network.calendar.scheduled if state.ports_down else ())
    stranded = (stranded_by(state, window) for window in network.links.windows)
    return network.at_risk().union(*stranded, (x.id for x in booked if state.ports_down_of(x)))


def stranded_by(state: State, window: Window) -> set[int]:
    live = state.network.connections
    ids = state.network.in_window(window) | (live.keys() & state.foreseen.get(window.id, ()))
    return {key for key in ids if _is_stranded(state, live[key], window)}


def _is_stranded(state: State, connection: Connection, window: Window) -> bool:
    """It is foreseen to find no room elsewhere, or has no other path, or has not left in time."""
    contract = connection.contract
    if not window.overlaps(contract.term):
        return False
    if window.phase == "planned" and connection.id in state.foreseen.get(window.id, ()):
        return True
    return not window.links.isdisjoint(connection.route.links) and (
        window.is_upon(contract.term)
        or bool(connection.booking and connection.at_risk)
        or not state.network.has_way_around(contract, window.links)
    )
