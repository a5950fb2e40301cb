"""The connections, carried over to an edited topology."""

from collections.abc import Iterator, Mapping

from provisioner_app.control.model.record import Record
from provisioner_app.control.state.connection_table import ConnectionTable, Records
from provisioner_app.core.decide.plan import Placements, Policy
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.constraints import UNCONSTRAINED
from provisioner_app.core.graph.edit import GONE, TopologyEdit
from provisioner_app.core.graph.topology import NO_PATH, Path
from provisioner_app.core.ledger.connection import Backup
from provisioner_app.core.refit import refit
from provisioner_app.core.terms.routing import constraints_of, without_missing

# A backup that the edit rules out. `refit` clears it, which makes the loss a change to store.
_TAKEN_AWAY = Backup(NO_PATH, "lost")


class Carried:
    """Tables on the new topology, filled while the writer goes on, and then brought up to date.

    In them, a lowered link still has its old capacity, and a connection whose link has gone has no
    path. `refit` settles both.

    for_draft: The table that the reload is decided on.
    for_state: The table that then takes the decision as a commit. A dry run leaves it empty.
    former: Every record as it is now, but with the new topology's indices for its links.
    pathless: By id, why a connection has lost its path.
    lost: By id, why a connection cannot exist on the new topology. These are in no table.
    """

    def __init__(self, edit: TopologyEdit, vlans: tuple[int, int], dry_run: bool) -> None:
        self.edit = edit
        self.former: dict[int, Record] = {}
        self.pathless: dict[int, str] = {}
        self.lost: dict[int, str] = {}
        self.for_draft, self.for_state = (ConnectionTable(edit.new, vlans) for _ in range(2))
        self.for_state.network.routes = self.for_draft.network.routes
        self.tables = [self.for_draft] if dry_run else [self.for_draft, self.for_state]
        self._seen: dict[int, Record] = {}
        for table in self.tables:
            for was, index in edit.links.items():
                old_bps = edit.old.ledger_links[was].capacity_bps
                if old_bps > edit.new.ledger_links[index].capacity_bps:
                    table.network.capacity.resize(index, old_bps)

    def catch_up(self, records: Mapping[int, Record]) -> None:
        """Take in the records that differ from those taken in so far."""
        changed = dict[int, Record | None].fromkeys(self._seen.keys() - records.keys())
        changed |= {key: each for key, each in records.items() if self._seen.get(key) is not each}
        self.take_in(changed)

    def take_in(self, records: Records) -> None:
        for key in records:
            for notes in (self._seen, self.former, self.pathless, self.lost):
                notes.pop(key, None)
        self._seen |= {key: record for key, record in records.items() if record}
        carried = {key: record and self._carry(record) for key, record in records.items()}
        for table in self.tables:
            table.update(carried)

    def refit(self, policy: Policy, may_move_back: bool) -> tuple[Placements, dict[int, str]]:
        """Fit the draft's ledger to its topology. Returns the plans, and why some are dropped."""
        network, ambiguous = self.for_draft.network, self._ambiguous()
        network.put_all((), remove=ambiguous)
        for connection in map(network.connections.__getitem__, sorted(network.backups.unready)):
            if connection.backup == _TAKEN_AWAY:
                network.put(connection._replace(backup=None))
        placements, unplaced = refit(network, policy, self.pathless, may_move_back)
        dropped = self.lost | ambiguous
        for key, link in unplaced.items():
            cause = "it is waiting for a path"
            if link is not None:
                cause = f"{network.topology.ledger_links[link].id} would be too small"
            elif key in self.pathless:
                cause = self.pathless[key]
            dropped[key] = f"{cause}, and no other path has room for its minimum"
        return placements, dropped

    def _ambiguous(self) -> dict[int, str]:
        """The IP connections whose packets new prefixes would confuse with an older one's."""
        matches, found = self.for_draft.matches, {}
        for port in self._ports_with_new_prefixes():
            for record in list(matches.ip_connections_at(port)):
                for other, detail in matches.ambiguities(record.contract):
                    older, newer = sorted((record.id, other.id))
                    if older not in found:
                        found[newer] = f"beside connection {older}, {detail}"
        return found

    def _ports_with_new_prefixes(self) -> Iterator[str]:
        old = self.edit.old.ports
        for key, port in self.edit.new.ports.items():
            if key in old and old[key].prefixes != port.prefixes:
                yield key

    def _carry(self, record: Record) -> Record | None:
        key, route = record.id, self.edit.path(record.route)
        old_links = record.route.links
        if route is not record.route:
            booking = record.booking and record.booking._replace(path=route)
            record = record._replace(path=NO_PATH if booking else route, booking=booking)
        if record.backup:
            backup = record.backup._replace(path=self.edit.path(record.backup.path))
            record = record._replace(backup=backup)
        try:
            record = self._with_new_constraints(record)
        except InputError as error:
            self.lost[key] = str(error)
        self.former[key] = record
        if key in self.lost:
            return None
        if GONE in route.links:
            link = self.edit.old.ledger_links[old_links[route.links.index(GONE)]]
            self.pathless[key] = f"link {link.id} would be gone"
        elif record.contract.order.max_delay_ms and not record.contract.constraints.allow(route):
            self.pathless[key] = "its path would be over its limit on delay"
        elif not record.backup_path.links or self._is_still_a_backup(record, route):
            return record
        elif record.connection().protection == "in_use":
            self.pathless[key] = "the backup that it runs on would be gone"
        else:
            return record._replace(backup=_TAKEN_AWAY, backup_vlans=(), return_vlans=())
        booking = record.booking and record.booking._replace(path=NO_PATH)
        spare = record.backup if self._is_still_a_backup(record, NO_PATH) else None
        record = record._replace(backup=spare, backup_vlans=(), return_vlans=())
        return record._replace(path=NO_PATH, rate_bps=0, vlans=(), booking=booking)

    def _is_still_a_backup(self, record: Record, working: Path) -> bool:
        backup, failures = record.backup_path, self.for_draft.network.routes.failures
        return (
            GONE not in backup.links
            and failures.failing_with(working).isdisjoint(backup.links)
            and record.contract.constraints.allow(backup)
        )

    def _with_new_constraints(self, record: Record) -> Record:
        """Raises `InputError` if the new topology cannot give the connection what it ordered."""
        contract, order, new = record.contract, record.contract.order, self.edit.new
        for port in self.edit.lost_ports.intersection(order.ports):
            raise InputError(f"its port {port} would be gone, or would be another port")
        source, destination = new.ports[contract.source], new.ports[contract.destination]
        is_ip_at_named_port = (source.name or destination.name) and not order.vlans
        if is_ip_at_named_port and not source.shares_ip_version(destination):
            raise InputError("its two ports would have no IP version in common")
        if contract.constraints is UNCONSTRAINED and not (order.avoid_links or order.avoid_nodes):
            return record
        constraints = constraints_of(without_missing(order, new), new)
        return record._replace(contract=contract._replace(constraints=constraints))
