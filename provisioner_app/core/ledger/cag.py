"""The Connection Adjacency Graph (CAG) of the paper's section IV-D, kept up to date.

It has a vertex for each throttleable connection and for each link with room. Two vertices are
adjacent if they touch the same node, so a path through the CAG is a set of connections whose
throttling frees a path through the network. `decide/cag_search.py` searches it.
"""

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

    def loss_per_s(self, reduction_bps: int) -> float:
        """The revenue lost by this reduction, which is the weight of each edge into the vertex."""
        if self.per_gbit is None:
            return max(0.0, self.connection.loss_per_s(reduction_bps))  # Rounding can dip below.
        return self.per_gbit * reduction_bps / GBIT


def vertex_of(connection: Connection, throttleable_bps: int) -> Vertex:
    revenue = connection.contract.revenue
    per_gbit = revenue.per_gbit if isinstance(revenue, Price) else None
    if connection.contract.transfer:  # Throttling a transfer only puts its revenue off.
        per_gbit = 0.0
    return Vertex(connection.id, throttleable_bps, per_gbit, connection)


class Cag(Part):
    """The connections' vertices, by id and by link. Edges and free links are not stored."""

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
