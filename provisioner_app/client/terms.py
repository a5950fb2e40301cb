"""The keywords of `Client.request` and `Client.change`: the fields of the REST API's bodies."""

from collections.abc import Sequence
from datetime import datetime
from typing import TypedDict

Rate = float | str  # Bit/s, or as "10Gbps".
Time = datetime | float | str  # With a zone; seconds since 1970; or RFC 3339.


class Match(TypedDict, total=False):
    protocol: str | None
    port: int | None
    vlan: int | None


class Terms(TypedDict, total=False):
    name: str | None
    min_bandwidth: Rate | None
    service_class: str | None
    price_per_gbit: float | None
    revenue_curve: Sequence[tuple[Rate, float]] | None
    blocking_cost: float | None
    duration_s: float | None
    path: Sequence[str] | None
    avoid_nodes: Sequence[str] | None
    avoid_links: Sequence[str | Sequence[str]] | None
    max_hops: int | None
    movable: bool | None
    start_at: Time | None
    start_by: Time | None
    volume: str | None  # With its unit: "2TB".
    deadline: Time | None


class RequestTerms(Terms, total=False):
    match: Match | None
    source_port: str | None
    destination_port: str | None
    source_vlan: int | str | None
    destination_vlan: int | str | None


class ChangeTerms(Terms, total=False):
    bandwidth: Rate
