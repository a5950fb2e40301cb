"""Bookings and transfers on real switches."""

import time

import pytest

from tests.support.audit import discrepancies
from tests.support.lab import Lab, topology_of
from tests.support.lab_traffic import wait_for_rates
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

BOOKED = {"match": {"protocol": "tcp", "port": 5202}, "price_per_gbit": 5}


@pytest.fixture(scope="module")
def full():
    """A line that one cheap connection fills."""
    with Lab(topology_of("A-B B-C")) as lab:
        controller = lab.start_controller()
        cheap = controller.connect("A", "C", "20Gbps", min_bandwidth="5Gbps", price_per_gbit=1)
        yield lab, controller, cheap


def current(controller, connection):
    return controller.get(f"/v1/connections/{connection['id']}").json()


def usage(controller, connection):
    return controller.get(f"/v1/usage/{connection['id']}").json()


@pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
def test_a_booking_starts_by_itself_in_a_full_network(full, restart):
    lab, controller, cheap = full
    booked = controller.connect("A", "C", "12Gbps", start_at=time.time() + 600, **BOOKED)
    assert booked["state"] == "scheduled"
    assert not discrepancies(lab, [cheap])  # It has no flow or queue.
    start_at = time.time() + (10 if restart else 1)
    assert controller.patch(f"/v1/connections/{booked['id']}", {"start_at": start_at}).ok
    if restart:
        controller.restart()

    wait_for(lambda: current(controller, booked)["state"] == "active", "the start")
    confirmed_at = usage(controller, booked)["from"]
    assert confirmed_at >= start_at
    print(f"confirmed by the switches {confirmed_at - start_at:.2f} s after its time")
    with lab.flow("A", "C") as cheap_flow, lab.flow("A", "C", 5202) as flow:
        wait_for_rates({flow: 12e6, cheap_flow: 8e6}, window=1)
    controller.release(booked)


def test_a_transfer_ends_by_itself_and_gives_the_room_back(full):
    lab, controller, _ = full
    terms = {"volume": "30Gbit", "deadline": time.time() + 5, **BOOKED}
    transfer = controller.connect("A", "C", "15Gbps", **terms)
    # It speeds up at once to make good its start, so the switches may be a step behind.
    wait_for(
        lambda: len(live := controller.connections()) == 2 and not discrepancies(lab, live),
        "its rules",
    )
    wait_for(lambda: len(controller.connections()) == 1, "the end")
    bill = usage(controller, transfer)
    assert bill["booked_gbit"] == pytest.approx(30, rel=0.005)
    assert (bill["spans"][-1]["ended"], bill["missed"]) == ("completed", None)
    assert controller.connections()[0]["bandwidth_bps"] == 20e9
    wait_for(lambda: not discrepancies(lab, controller.connections()), "its rules to go")
