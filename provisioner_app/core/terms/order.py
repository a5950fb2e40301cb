"""What a caller asked for, before the tariff has filled in the rest."""

from typing import NamedTuple

from provisioner_app.core.graph.port import Vlan, port_id
from provisioner_app.core.terms.match import PacketMatch

LinkName = str | tuple[str, str]  # An id, or two nodes for every link between them.


class Order(NamedTuple):
    """The fields of a request, under their names in the API. None is a field left out."""

    source: str
    destination: str
    bandwidth: int
    match: PacketMatch | None = None
    name: str | None = None
    service_class: str | None = None
    min_bandwidth: int | None = None
    price_per_gbit: float | None = None
    revenue_curve: tuple[tuple[int, float], ...] | None = None
    blocking_cost: float | None = None
    duration_s: float | None = None
    path: tuple[str, ...] | None = None
    avoid_nodes: tuple[str, ...] | None = None
    avoid_links: tuple[LinkName, ...] | None = None
    max_hops: int | None = None
    movable: bool | None = None
    source_port: str | None = None
    destination_port: str | None = None
    source_vlan: Vlan | None = None
    destination_vlan: Vlan | None = None
    start_at: float | None = None
    start_by: float | None = None
    volume: int | None = None  # In bits.
    deadline: float | None = None

    @property
    def is_timed(self) -> bool:
        """Whether it names a time of day, and not only a duration."""
        return (self.start_at, self.start_by, self.volume, self.deadline) != (None,) * 4

    @property
    def ports(self) -> tuple[str, str]:
        """The ids of the two ports that it joins."""
        source = port_id(self.source, self.source_port)
        return source, port_id(self.destination, self.destination_port)

    @property
    def vlans(self) -> tuple[Vlan, Vlan] | None:
        """The frames at each end of a layer-2 circuit. None for an IP connection.

        >>> Order("A", "B", 1, source_vlan=100).vlans, Order("A", "B", 1, source_vlan="all").vlans
        ((100, 'untagged'), ('all', 'all'))
        """
        if self.match and self.match.vlan:
            return self.match.vlan, self.match.vlan
        if not (stated := self.source_vlan or self.destination_vlan):
            return None
        unstated: Vlan = "all" if stated == "all" else "untagged"
        return self.source_vlan or unstated, self.destination_vlan or unstated
