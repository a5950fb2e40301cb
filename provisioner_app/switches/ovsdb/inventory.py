"""What an OVSDB server says of its bridges and interfaces, kept up to date by a monitor."""

from typing import Any, NamedTuple

from provisioner_app.switches.ovsdb.row_keys import CLASSIFIER

Row = dict[str, Any]

_SETTINGS = ("bfd", "cfm_mpid", "lldp", "mtu_request", "other_config")  # Of an interface.

MONITORED = {
    "Open_vSwitch": ["ovs_version", "external_ids"],
    "Bridge": [
        *("name", "datapath_id", "datapath_type", "ports"),
        *("fail_mode", "other_config", "stp_enable", "rstp_enable", "flow_tables"),
    ],
    "Flow_Table": ["flow_limit", "overflow_policy"],
    "Port": ["name", "interfaces", "qos", "protected", "lacp"],
    "Interface": [
        *("name", "ofport", "ifindex", "type", "options", "mtu", "status", "ingress_policing_rate"),
        *_SETTINGS,
    ],
}

_LAYER_3_TUNNELS = ("lisp", "gtpu", "bareudp", "srv6")


class Interface(NamedTuple):
    """`bond` names the interface's bond, if any. `settings` has the keys that `ovs-vsctl` uses."""

    uuid: str
    ifindex: int | None
    name: str
    kind: str
    driver: str
    mtu: int | None
    bond: str | None
    carries_ethernet: bool
    has_lacp: bool
    policed: bool
    protected: bool
    qos: str | None
    settings: dict[str, str]

    def is_on(self, setting: str) -> bool:
        return _is_on(self.settings, setting)

    @property
    def liveness(self) -> str:
        return "BFD" if self.is_on("bfd:enable") else "CFM" if "cfm_mpid" in self.settings else ""


class Bridge(NamedTuple):
    name: str
    hostname: str
    ovs_version: str
    secure: bool
    in_band: bool
    spanning_tree: bool
    userspace: bool
    has_classifier: bool
    flow_limit: int | None  # Of table 0.
    evicts_flows: bool
    interfaces: dict[int, Interface]  # By OpenFlow port number.


class Inventory:
    """`bridges` is by datapath id, then name. It keeps its last value while the server is down."""

    def __init__(self) -> None:
        self.bridges: dict[int, dict[str, Bridge]] = {}
        self._rows: dict[str, dict[str, Row]] = {}

    @property
    def is_loaded(self) -> bool:
        return bool(self._rows)

    def update(self, tables: dict[str, dict[str, Row]], is_initial: bool) -> None:
        """Apply a monitor's initial answer, or one of its later updates (RFC 7047, 4.1.6)."""
        if is_initial:
            self._rows = {table: {} for table in MONITORED}
        for table, changes in tables.items():
            for uuid, change in changes.items():
                if "new" in change:
                    self._rows[table][uuid] = {k: _plain(v) for k, v in change["new"].items()}
                else:
                    self._rows[table].pop(uuid, None)
        self.bridges = {}
        for root in self._rows["Open_vSwitch"].values():
            for row in self._rows["Bridge"].values():
                if row["datapath_id"]:
                    same_dpid = self.bridges.setdefault(int(row["datapath_id"], 16), {})
                    same_dpid[row["name"]] = self._bridge(row, root)

    def bridge(self, dpid: int, name: str) -> Bridge | None:
        """The bridge with this datapath id. `name` matters only if several bridges share the id."""
        same_dpid = self.bridges.get(dpid, {})
        return same_dpid.get(name) or next(iter(same_dpid.values()), None)

    def _bridge(self, row: Row, root: Row) -> Bridge:
        interfaces = {}
        for port in map(self._rows["Port"].__getitem__, _members(row["ports"])):
            for uuid in _members(port["interfaces"]):
                member = self._rows["Interface"][uuid]
                interfaces[member["ofport"] or -1] = _interface(uuid, member, port)
        table = self._rows["Flow_Table"].get(_plain(row["flow_tables"].get(0)), {})
        return Bridge(
            name=row["name"],
            hostname=root["external_ids"].get("hostname", ""),
            ovs_version=root["ovs_version"] or "",
            secure=row["fail_mode"] == "secure",
            in_band=not _is_on(row["other_config"], "disable-in-band"),
            spanning_tree=row["stp_enable"] or row["rstp_enable"],
            userspace=row["datapath_type"] == "netdev",
            has_classifier=CLASSIFIER in root["external_ids"],
            flow_limit=table.get("flow_limit"),
            evicts_flows=table.get("overflow_policy") == "evict",
            interfaces=interfaces,
        )


def _interface(uuid: str, row: Row, port: Row) -> Interface:
    layer_3 = row["type"] in _LAYER_3_TUNNELS or row["options"].get("packet_type") == "legacy_l3"
    driver, settings = row["status"].get("driver_name", ""), dict[str, str]()
    for column in _SETTINGS:
        if isinstance(row[column], dict):
            settings |= {f"{column}:{key}": value for key, value in row[column].items()}
        elif row[column]:
            settings[column] = str(row[column])
    return Interface(
        uuid=uuid,
        ifindex=row["ifindex"],
        name=row["name"],
        kind=row["type"] or "system",
        driver=driver,
        mtu=row["mtu"],
        bond=port["name"] if len(_members(port["interfaces"])) > 1 else None,
        carries_ethernet=not layer_3,
        has_lacp=port["lacp"] in ("active", "passive") or driver == "bonding",
        policed=bool(row["ingress_policing_rate"]),
        protected=port["protected"],
        qos=port["qos"],
        settings=settings,
    )


def _is_on(options: dict[str, str], key: str) -> bool:
    return options.get(key, "").lower() == "true"


def _plain(value: Any) -> Any:
    """An OVSDB value as a Python one. An empty set becomes None; a set of one is its member."""
    match value:
        case ["uuid", uuid]:
            return uuid
        case ["set", members]:
            return [*map(_plain, members)] or None
        case ["map", pairs]:
            return dict(pairs)
    return value


def _members(uuids: str | list[str] | None) -> list[str]:
    return [uuids] if isinstance(uuids, str) else uuids or []
