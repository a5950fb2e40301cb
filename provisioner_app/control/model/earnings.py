"""What the network has earned and paid."""

from pydantic import Field

from provisioner_app.formats.values.fields import Model


class Earnings(Model):
    """Totals since the store was made, up to `as_of`."""

    as_of: float = 0.0
    revenue: float = 0.0
    penalties: float = 0.0
    given_up: float = Field(0.0, description="Revenue given up to throttling.")
    requests: int = 0
    crunched: int = 0
    blocked: int = 0
