"""What a caller asked for, before the tariff has filled in the rest."""

from typing import NamedTuple

from provisioner_app.core.match import PacketMatch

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
