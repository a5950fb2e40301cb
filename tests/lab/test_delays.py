"""A lab whose links delay their frames."""

import re

import pytest

from mininet_topos.topo import NetworkTopo
from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import topology_from_document
from tests.support.lab import Lab, topology_of
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab


def wait_for_round_trip(lab, expected_ms):
    """A busy machine only adds to a round trip, so the shortest of many must match."""
    seen = []

    def matches():
        ping = lab.on_host("A", "ping", "-c5", "-i0.05", "-W1", lab.address("C"))
        seen.extend(map(float, re.findall(r"time=([\d.]+)", lab.run(*ping, check=False).stdout)))
        return seen and min(seen) < expected_ms + 3

    wait_for(matches, f"a round trip of {expected_ms} ms", 60)
    print(f"wanted {expected_ms} ms, measured {min(seen)}")
    assert min(seen) >= expected_ms


def test_round_trips_follow_the_path_and_queues_still_hold():
    document = topology_of("A-B B-C A-C", "4Gbps")
    for link, stated in zip(
        document["links"], ({"delay_ms": 12.5}, {"length_km": 1000}, {"delay_ms": 4}), strict=True
    ):
        link |= stated
    with Lab(document, options=["--no-controller", "--delays"]) as lab:
        controller = lab.start_controller()
        made = controller.connect("A", "C", "2Gbps", protected=True, max_delay_ms=20)
        assert (made["delay_ms"], made["backup_delay_ms"]) == (4, 17.5)
        wait_for_round_trip(lab, 8)

        controller.kill()
        lab.run("ip", "link", "set", lab.interfaces("A-C")[0], "down")  # The far end must see it.
        wait_for_round_trip(lab, 35)
        lab.flow("A", "C").wait_for_rate(2e6, window=1)
        lab.stop_flows()
        assert lab.stop() == 0
        assert lab.namespace.interfaces() == {"lo"}


def test_a_topology_without_delays_is_refused():
    with pytest.raises(InputError, match="no link of the topology has a `delay_ms`"):
        NetworkTopo(topology_from_document(topology_of("A-B")), delays=True)
