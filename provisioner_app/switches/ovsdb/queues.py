"""A switch's QoS and Queue rows: reading ours, and the operations that change them.

Each link's port, and each named port with a capacity, has one QoS row. Rows are ours by their
`external_ids`. OVSDB never collects these rows, so each is unlinked and deleted in one transaction.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.ovsdb.inventory import Row
from provisioner_app.switches.ovsdb.row_keys import ACCESS, CONNECTION, FRAMES, OVERHEAD, SWITCH
from provisioner_app.switches.ovsdb.session import Operation, OvsdbSession
from provisioner_app.switches.rules.entries import Limit, Qos, QueueKey

_UNLIMITED = 2**63  # The rate assumed for a queue whose rates cannot be read.
_QUEUE_SETTINGS = {"min-rate", "max-rate", "burst"}
_LAST = {"priority": "1"}  # Queues have 0 by default, and the lowest number borrows first.


@dataclass
class QueueTable:
    """The uuids of one switch's rows, from the last reading and our changes since."""

    dpid: int
    qos: dict[int, str] = field(default_factory=dict)  # Row uuids by port.
    rows: dict[QueueKey, str] = field(default_factory=dict)

    def edits(
        self,
        remove: Iterable[QueueKey],
        change: Mapping[QueueKey, Limit],
        add: Mapping[QueueKey, Limit],
    ) -> list[tuple[QueueKey | None, Operation]]:
        """The operations for these changes, each with its queue, or None for a port's QoS row."""
        edits: list[tuple[QueueKey | None, Operation]] = []
        unlinked, linked = defaultdict[int, list[int]](list), defaultdict[int, list[Any]](list)
        for key in filter(self.rows.__contains__, remove):
            edits.append((key, _on_row("delete", "Queue", self.rows[key])))
            unlinked[key.port].append(key.queue)
        for key, limit in change.items():
            if key not in self.rows:
                raise SwitchError(f"queue {key.queue} on port {key.port} is gone")
            edits.append(
                (key, _on_row("update", "Queue", self.rows[key], row=self._queue_row(limit)))
            )
        for key, limit in add.items():
            if key.port not in self.qos:
                raise SwitchError(f"port {key.port} has no QoS row")
            name, row = f"q{self.dpid}_{key.port}_{key.queue}", self._queue_row(limit)
            edits.append((key, {"op": "insert", "table": "Queue", "uuid-name": name, "row": row}))
            linked[key.port].append([key.queue, ["named-uuid", name]])
        for port in unlinked.keys() | linked.keys():
            mutations = [
                ["queues", "delete", ["set", unlinked[port]]],
                ["queues", "insert", ["map", linked[port]]],
            ]
            edits.append((None, _on_row("mutate", "QoS", self.qos[port], mutations=mutations)))
        return edits

    def remember(self, key: QueueKey | None, operation: Operation, result: Operation) -> None:
        """Update the table from the result of one operation that `edits` gave."""
        if key and operation["op"] == "insert":
            self.rows[key] = result["uuid"][1]
        elif key and operation["op"] == "delete":
            del self.rows[key]
        elif not result["count"]:
            raise SwitchError(f"a {operation['table']} row of ours was deleted")

    def _queue_row(self, limit: Limit) -> Row:
        ids = [(SWITCH, f"{self.dpid:016x}"), (CONNECTION, str(limit.connection_id))]
        ids += [(FRAMES, limit.frames)] if limit.frames else []
        most_bps = limit.ceiling_bps or limit.rate_bps
        rates = _rates(limit.rate_bps, most_bps, limit.burst_kbit, limit.borrows_last)
        return {"other_config": rates, "external_ids": ("map", ids)}


@lru_cache(256)
def _rates(least_bps: int, most_bps: int, burst_kbit: int, borrows_last: bool) -> list[Any]:
    # Both rates move together: Open vSwitch raises a max-rate that is below the min-rate.
    rates = {"min-rate": str(least_bps), "max-rate": str(most_bps), "burst": str(burst_kbit * 1000)}
    return _map(rates | _LAST if borrows_last else rates)


@dataclass
class QueueReading:
    """What was found on one switch, and the operations that put its QoS rows right.

    `port_rows` is by port number; `all_qos` and `all_queues` are ours, by uuid.
    """

    dpid: int
    port_rows: dict[int, Row]
    all_qos: dict[str, Row]
    all_queues: dict[str, Row]

    def table(self, ports: Sequence[int]) -> QueueTable:
        """The rows in use on these ports."""
        table = QueueTable(self.dpid)
        for port in ports:
            uuid = self._qos_on(port)
            if uuid not in self.all_qos or uuid in table.qos.values():
                continue
            table.qos[port] = uuid
            for queue, (_, row) in self.all_qos[uuid]["queues"][1]:
                if row in self.all_queues:
                    table.rows[QueueKey(port, queue)] = row
        return table

    def limits(self, table: QueueTable) -> dict[QueueKey, Limit]:
        return {key: _limit(self.all_queues[row]) for key, row in table.rows.items()}

    def to_maintain(
        self, table: QueueTable, wanted: Mapping[QueueKey, Limit]
    ) -> dict[QueueKey, Limit]:
        """The wanted queues, except on a missing port, and except an operator's own queue 0."""
        others = (self.others_queues(port, self.all_qos[uuid]) for port, uuid in table.qos.items())
        left = set[QueueKey]().union(*others)
        return {key: x for key, x in wanted.items() if key.port in table.qos and key not in left}

    def qos_repairs(
        self, ports: Mapping[int, Qos], wanted: Mapping[QueueKey, Limit]
    ) -> tuple[list[Operation], Counter[tuple[str, str]]]:
        """The operations that give each port its QoS row and delete our unused rows, and counts."""
        table = self.table(list(ports))
        operations: list[Operation] = []
        counts: Counter[tuple[str, str]] = Counter()
        for port, qos in ports.items():
            config = {"max-rate": str(qos.capacity_bps)}
            config |= {ACCESS: "true"} if qos.is_access else {}
            config |= {OVERHEAD: str(qos.overhead_bytes)} if qos.overhead_bytes else {}
            row = {"type": "linux-htb", "other_config": _map(config)}
            if port in table.qos:
                found = self.all_qos[table.qos[port]]
                for key in self.others_queues(port, found) & wanted.keys():
                    if wanted[key].connection_id:
                        name = self.port_rows[port]["name"]
                        raise SwitchError(f"queue {key.queue} on port {name} is someone else's")
                if any(found[column] != value for column, value in row.items()):
                    operations.append(_on_row("update", "QoS", table.qos[port], row=row))
                    counts["qos", "corrected"] += 1
            elif port in self.port_rows:
                operations += self._new_qos(port, row)
                counts["qos", "added"] += 1
        for uuid in self.all_qos.keys() - table.qos.values():
            users = [["qos", "==", ["uuid", uuid]]]
            detach = {"op": "update", "table": "Port", "where": users, "row": {"qos": ["set", []]}}
            operations += [detach, _on_row("delete", "QoS", uuid)]
            counts["qos", "removed"] += 1
        for uuid in self.all_queues.keys() - table.rows.values():
            operations.append(_on_row("delete", "Queue", uuid))
            counts["queue", "removed"] += 1
        return operations, counts

    def _new_qos(self, port: int, row: Row) -> list[Operation]:
        port_row, present = self.port_rows[port], self._qos_on(port)
        if present and present not in self.all_qos:
            raise SwitchError(
                f"port {port_row['name']} has someone else's QoS row; free it with "
                f"`ovs-vsctl clear port {port_row['name']} qos`"
            )
        name = f"qos{self.dpid}_{port}"
        row = row | {"external_ids": _map(_owner_ids(self.dpid))}
        return [
            {"op": "insert", "table": "QoS", "uuid-name": name, "row": row},
            _on_row("update", "Port", port_row["_uuid"][1], row={"qos": ["named-uuid", name]}),
        ]

    def others_queues(self, port: int, qos: Row) -> set[QueueKey]:
        """The queues on a port's QoS row that are not ours."""
        return {QueueKey(port, n) for n, (_, row) in qos["queues"][1] if row not in self.all_queues}

    def _qos_on(self, port: int) -> str:
        uuids = _uuids(self.port_rows[port]["qos"]) if port in self.port_rows else []
        return uuids[0] if uuids else ""


def read_switches(session: OvsdbSession, names: Mapping[int, str]) -> dict[int, QueueReading]:
    """One consistent reading of several switches. Switches without a bridge are left out.

    `names` is by datapath id, and tells apart two bridges that share one.
    """
    selects = [
        _select("Bridge", ["name", "datapath_id", "ports"]),
        _select("Port", ["name", "interfaces", "qos"]),
        _select("Interface", ["ofport"]),
    ]
    for dpid in names:
        ours = [["external_ids", "includes", _map(_owner_ids(dpid))]]
        selects.append(_select("QoS", ["type", "other_config", "queues"], ours))
        selects.append(_select("Queue", ["other_config", "external_ids"], ours))
    bridges, ports, interfaces, *own = (
        {row["_uuid"][1]: row for row in rows} for rows in session.read(selects)
    )
    bridge_by_id = {str(row["datapath_id"]): row for row in bridges.values()}
    named = {(str(row["datapath_id"]), row["name"]): row for row in bridges.values()}
    readings = {}
    for dpid, qos, queues in zip(names, own[::2], own[1::2], strict=True):
        if bridge := named.get((f"{dpid:016x}", names[dpid])) or bridge_by_id.get(f"{dpid:016x}"):
            by_number = {
                number: ports[port]
                for port in _uuids(bridge["ports"])
                for interface in _uuids(ports[port]["interfaces"])
                if isinstance(number := interfaces[interface]["ofport"], int)
            }
            readings[dpid] = QueueReading(dpid, by_number, qos, queues)
    return readings


def _limit(row: Row) -> Limit:
    config, ids = dict(row["other_config"][1]), dict(row["external_ids"][1])
    owner = int(ids[CONNECTION]) if ids.get(CONNECTION, "").isdecimal() else 0
    config.setdefault("burst", "0")  # Earlier releases set none.
    if borrows_last := _LAST.items() <= config.items():
        del config["priority"]
    if config.keys() != _QUEUE_SETTINGS or not all(map(str.isdecimal, config.values())):
        return Limit(owner, _UNLIMITED)
    least, most = int(config["min-rate"]), int(config["max-rate"])
    if not 0 < least <= most:
        return Limit(owner, _UNLIMITED)
    ceiling, burst_kbit = most if most > least else 0, int(config["burst"]) // 1000
    return Limit(owner, least, ceiling, burst_kbit, ids.get(FRAMES, ""), borrows_last)


def _owner_ids(dpid: int) -> dict[str, str]:
    return {SWITCH: f"{dpid:016x}"}


def _map(values: Mapping[str, str]) -> list[Any]:
    return ["map", [[key, value] for key, value in sorted(values.items())]]


def _uuids(column: list[Any]) -> list[str]:
    """OVSDB writes a set of one as the member itself."""
    return [column[1]] if column[0] == "uuid" else [uuid for _, uuid in column[1]]


def _select(table: str, columns: list[str], where: Sequence[Any] = ()) -> Operation:
    return {"op": "select", "table": table, "where": list(where), "columns": ["_uuid", *columns]}


def _on_row(op: str, table: str, uuid: str, **members: object) -> Operation:
    return {"op": op, "table": table, "where": [["_uuid", "==", ["uuid", uuid]]], **members}
