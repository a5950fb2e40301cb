"""A Python client of the controller's REST API. The names here keep working in later releases."""

from provisioner_app.client.errors import (
    BadInputError,
    BlockedError,
    ClientError,
    DeniedError,
    NotFoundError,
    UnavailableError,
)
from provisioner_app.client.methods import Client
from provisioner_app.client.results import (
    Availability,
    Calendar,
    Connection,
    DecidedConnection,
    Decision,
    DecisionEntry,
    Event,
    Gap,
    Link,
    Port,
    Status,
    Usage,
    UsageReport,
)

__all__ = [
    "Availability",
    "BadInputError",
    "BlockedError",
    "Calendar",
    "Client",
    "ClientError",
    "Connection",
    "DecidedConnection",
    "Decision",
    "DecisionEntry",
    "DeniedError",
    "Event",
    "Gap",
    "Link",
    "NotFoundError",
    "Port",
    "Status",
    "UnavailableError",
    "Usage",
    "UsageReport",
]
