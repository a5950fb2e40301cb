"""More bookings for one moment than the first batch starts, on real switches."""

import time

import pytest

from tests.own_switches.site import Site
from tests.own_switches.traffic import tcp_gets_through
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

PORTS = range(5000, 5040)
VOLUME_GBIT = 0.2


def test_all_start_and_carry_packets_and_a_transfer_among_them_is_billed_in_full():
    with Site("A-B") as site:
        api = site.build().start_controller(site.topology("1Gbps"))
        moment = time.time() + 11
        for port in PORTS:
            match = {"protocol": "tcp", "port": port}
            api.connect("A", "B", "1Mbps", start_at=moment, duration_s=600, match=match)
        # Its term ends last, so it is in the last batch.
        terms = {"volume": f"{VOLUME_GBIT}Gbit", "start_at": moment, "deadline": moment + 900}
        transfer = api.connect("A", "B", "200Mbps", match={"protocol": "udp"}, **terms)

        def queues():
            return site.switch["A"].sh("tc class show dev toB").count(" parent ")

        wait_for(lambda: queues() > 16, "queues ahead of the start")
        assert "tp_dst" not in site.switch["A"].sh("ovs-ofctl -O OpenFlow13 dump-flows brA")

        def states():
            return [each["state"] for each in api.connections()]

        wait_for(lambda: states() == ["active"] * len(PORTS), "the transfer to end", interval=0.25)
        wait_for(lambda: tcp_gets_through(site, "AB", PORTS[-1]), "packets on the last")
        assert not tcp_gets_through(site, "AB", PORTS.stop), "nobody booked this port"
        bill = api.get(f"/v1/usage/{transfer['id']}").json()
        assert bill["spans"][-1]["ended"] == "completed"
        assert bill["booked_gbit"] == pytest.approx(VOLUME_GBIT)
        assert site.problems() == []
        assert queues() == len(PORTS) + 2, "with the default and control queues"
