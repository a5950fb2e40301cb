"""Refusals are remembered, so that a retry is not penalised again."""

from provisioner_app.formats.values.fields import Model

MAX_REFUSALS = 1000  # Remembered for each tenant.


class Refusal(Model):
    """A refused request. Its demand is taken to last `until` its term would have ended."""

    sequence: int
    tenant: str | None
    ends: tuple[str, str]
    min_bps: int
    penalty: float
    until: float
