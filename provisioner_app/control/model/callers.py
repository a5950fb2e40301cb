"""Who is asking, and the limits that its token sets."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from provisioner_app.core.graph.port import Port, Vlan, port_id
from provisioner_app.formats.values.fields import Model

AccessRole = Literal["read-only", "tenant", "operator"]


class PortGrant(Model):
    node: str
    port: str | None = Field(description="Null for the node's default port.")
    vlans: list[str] | None = Field(
        description="As 100-199, 300, untagged. Null is the whole port."
    )

    @property
    def id(self) -> str:
        return port_id(self.node, self.port)

    def ids(self) -> Iterator[int]:
        for entry in self.vlans or ():
            if entry != "untagged":
                first, _, last = entry.partition("-")
                yield from range(int(first), int(last or first) + 1)

    def allows(self, vlan: Vlan) -> bool:
        if self.vlans is None:
            return True
        if vlan == "auto":
            return any(self.ids())
        return vlan in self.vlans or any(vlan == each for each in self.ids())


class Caller(Model):
    """Who is asking. Without tokens, every caller is an operator with no name."""

    name: str | None
    role: AccessRole
    nodes: list[str] | None = Field(None, description="The only nodes that it may connect.")
    classes: list[str] | None = Field(None, description="The only classes that it may use.")
    max_bandwidth: int | None = Field(None, description="For the sum of its requested rates.")
    max_connections: int | None = None
    max_duration_s: float | None = None
    max_advance_s: float | None = Field(None, description="How far ahead a booking may start.")
    min_duration_s: float | None = Field(None, description="The shortest term of a booking.")
    ports: list[PortGrant] | None = Field(None, description="The only ports that it may use.")

    @property
    def tenant(self) -> str | None:
        return self.name if self.role == "tenant" else None

    def sees(self, port: Port) -> bool:
        """A port's name and prefixes reveal its owner, so a tenant sees only ports it may use."""
        if self.nodes and port.node not in self.nodes:
            return False
        return not self.ports or any(grant.id == port.id for grant in self.ports)


ANYONE = Caller(name=None, role="operator")
