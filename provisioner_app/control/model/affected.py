"""How a reload or a maintenance window affects a connection."""

from pydantic import Field

from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.connection import Connection, Protection
from provisioner_app.formats.values.fields import Model


class Affected(Model):
    """A connection or a booking, as it would be after the change."""

    id: int
    name: str | None
    tenant: str | None
    is_booking: bool
    path: list[str]
    bandwidth_bps: int = Field(description="0 for a booking, and for one that has no path.")
    previous_bps: int
    protection: Protection | None = None
    why: str | None = Field(None, description="Why it loses its guarantee, if it does.")

    @classmethod
    def of(cls, old: Connection, new: Connection, topology: Topology) -> "Affected":
        return cls(
            id=old.id,
            name=old.contract.name,
            tenant=old.contract.tenant,
            is_booking=bool(old.booking),
            path=list(topology.between_switches(new.route).nodes),
            bandwidth_bps=new.rate_bps,
            protection=new.protection,
            previous_bps=old.rate_bps,
        )

    @classmethod
    def left_without(cls, old: Connection, why: str) -> "Affected":
        contract = old.contract
        return cls(
            id=old.id,
            name=contract.name,
            tenant=contract.tenant,
            is_booking=bool(old.booking),
            path=[],
            bandwidth_bps=0,
            previous_bps=old.rate_bps,
            why=why,
        )
