"""The rates and bursts of queues and meters. Rates here are those on the wire."""

from math import ceil

from provisioner_app.switches.rules.entries import Limit

MIN_QUEUE_BPS = 12_000  # The lowest rate that Linux HTB queues keep in Open vSwitch.

_CONTROL_BPS = 64_000  # For each direction between two ports: about 130 ARP frames a second.
_LOWEST_FLOOR_BPS, _HIGHEST_FLOOR_BPS = 256_000, 10_000_000
_JUMBO_MTU, _FRAMING_BYTES = 9216, 22
_METER_BURST_S = 0.25  # A policer drops rather than delays, and TCP needs this much slack.
# HTB sends by a timer, and what a late timer misses is lost unless the burst makes up for it.
_QUEUE_BURST_S = 0.01
_LONGEST_BURST_S = 60  # Linux keeps a burst as a time at the queue's rate, and no more than this.


def queue_limit(
    connection_id: int,
    rate_bps: int,
    ceiling_bps: int,
    frames: str = "",
    borrows_last: bool = False,
) -> Limit:
    """A queue has one burst for its rate and its ceiling, so it must suit the higher."""
    burst_bits = min(max(rate_bps, ceiling_bps) * _QUEUE_BURST_S, rate_bps * _LONGEST_BURST_S)
    ceiling_bps = ceiling_bps if ceiling_bps > rate_bps else 0
    burst_kbit, borrows_last = ceil(burst_bits / 1000), borrows_last and bool(ceiling_bps)
    return Limit(connection_id, rate_bps, ceiling_bps, burst_kbit, frames, borrows_last)


def floor_limit(capacity_bps: int) -> Limit:
    """The limit of the default and control queues. Its small rate is not taken from the ledger."""
    share_bps = max(_LOWEST_FLOOR_BPS, min(_HIGHEST_FLOOR_BPS, capacity_bps // 100))
    return queue_limit(0, min(capacity_bps // 2, share_bps), 0)._replace(ceiling_bps=capacity_bps)


def meter_limit(connection_id: int, rate_bps: float, mtu: int | None) -> Limit:
    # Meters count in kbit/s, and take 0 for no limit.
    whole_bps = max(1, round(round(rate_bps) / 1000)) * 1000
    two_frames_bits = 2 * 8 * ((mtu or _JUMBO_MTU) + _FRAMING_BYTES)
    burst_bits = max(32_000, two_frames_bits, whole_bps * _METER_BURST_S)
    return Limit(connection_id, whole_bps, burst_kbit=ceil(burst_bits / 1000))


def control_limit(connection_id: int) -> Limit:
    """The meter on ARP, neighbour discovery and ICMP errors."""
    return Limit(connection_id, _CONTROL_BPS, burst_kbit=_CONTROL_BPS // 1000)
