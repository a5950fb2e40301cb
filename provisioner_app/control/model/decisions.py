"""The history of decisions, as it is stored and shown."""

from typing import Literal, NamedTuple

from pydantic import Field

from provisioner_app.formats.decision import Decision
from provisioner_app.formats.values.fields import Model

Trigger = Literal["request", "change", "recovery", "start"]


class DecisionEntry(Model):
    """One line of the decision history."""

    sequence: int
    time: float
    trigger: Trigger
    connection_id: int | None = Field(description="Null for a request that was blocked.")
    name: str | None
    tenant: str | None
    source: str
    destination: str
    source_port: str | None = None
    destination_port: str | None = None
    service_class: str | None
    requested_bps: int
    decision: Decision

    @property
    def counts_as_request(self) -> bool:
        """Whether the totals, the crunch share and the metrics count this decision."""
        return self.trigger == "request" and self.decision.reached_policy


class Decided(NamedTuple):
    """A recorded decision, for observers. `install_s` is None if no switch was programmed."""

    entry: DecisionEntry
    decide_s: float
    install_s: float | None
