"""iperf3 flows between a lab's hosts, and waiting for their rates."""

from mininet_topos.stream import SAMPLE_S, Stream
from tests.support.waiting import wait_for


class Flow(Stream):
    """Runs until `stop`, the end of a `with` block or the end of the lab. See `Stream`."""

    def __init__(self, lab, source, destination, port, udp_bps):
        self._name = f"{source} to {destination}:{port}"
        super().__init__(lab.host(source), lab.host(destination), port, udp_bps)

    def wait_for_rate(self, bps, **options):
        """See `wait_for_rates`."""
        return wait_for_rates({self: bps}, **options)[0]

    def __repr__(self):
        return self._name


def wait_for_rates(expected, tolerance=0.1, window=2.0, timeout=60):
    """Wait until each {flow: bit/s} holds over one same window, begun after this call.

    Returns the measured rates.
    """
    since = {flow: len(flow.samples()) + 1 for flow in expected}
    measured = {}

    def all_hold():
        for flow in expected:
            assert flow.running, f"the flow from {flow} ended"
            measured[flow] = flow.rate(window, since[flow])
        return all(
            measured[flow] is not None and abs(measured[flow] - bps) <= tolerance * bps
            for flow, bps in expected.items()
        )

    try:
        wait_for(all_hold, "the rates", timeout, SAMPLE_S)
    except AssertionError as error:
        raise AssertionError(f"{error}: wanted {expected}, measured {measured}") from None
    print(f"wanted {expected}, measured {measured}")
    return list(measured.values())
