"""The Connection Adjacency Graph, kept up to date as connections change (the paper's IV-D)."""

from dataclasses import dataclass

from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.part import Part
from provisioner_app.core.terms.revenue import GBIT, Price


@dataclass(slots=True)  # Never changed, but a frozen one would take twice as long to make.
class Vertex:
    """A connection that can be throttled. `per_gbit` is its price, or None if it has a curve."""

    id: int
    throttleable_bps: int
    per_gbit: float | None
    connection: Connection

    def loss_per_s(self, cut_bps: int) -> float:
        """The weight of every edge into this vertex: the revenue lost by this cut."""
        if self.per_gbit is None:
            return max(0.0, self.connection.loss_per_s(cut_bps))  # Rounding can dip below.
        return self.per_gbit * cut_bps / GBIT


def vertex_of(connection: Connection, throttleable_bps: int) -> Vertex:
    revenue = connection.contract.revenue
    per_gbit = revenue.per_gbit if isinstance(revenue, Price) else None
    if connection.contract.transfer:  # It earns later what it does not earn now.
        per_gbit = 0.0
    return Vertex(connection.id, throttleable_bps, per_gbit, connection)


class Cag(Part):
    """The connection vertices, by id and by each link that they run along.

    Edges are not stored: two vertices are adjacent when they touch the same node. Nor are the
    vertices of free links: a link is one while the ledger shows room on it.
    """

    def __init__(self, links: int) -> None:
        self.vertices: dict[int, Vertex] = {}
        self.along: list[dict[int, Vertex]] = [{} for _ in range(links)]

    def add(self, connection: Connection, throttleable_bps: int) -> None:
        key = connection.id
        self.vertices[key] = vertex = vertex_of(connection, throttleable_bps)
        along = self.along
        for link in connection.path.links:
            along[link][key] = vertex

    def remove(self, connection_id: int) -> None:
        along = self.along
        for link in self.vertices.pop(connection_id).connection.path.links:
            del along[link][connection_id]
