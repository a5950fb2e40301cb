"""A copy of the ledger shares nothing that can change, whatever attributes its parts gain."""

from collections import deque

from provisioner_app.core import operations
from provisioner_app.core.ledger.calendar import Booked
from provisioner_app.core.ledger.part import Part
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies import policy_named
from tests.support.networks import ask, connect, network_of, timed

POLICY = policy_named("provisioner")


def busy_network():
    """With something in every container of every part."""
    network = network_of("AB BC AC CD DE CE", connections_per_link=3)
    connect(network, "AB", 8, 1, at=6, movable=True)
    connect(network, "AB", 1)
    connect(network, "AB", 1)
    connect(network, "DE", 10)
    connect(network, "CE", 9)
    connect(network, "CE", 1)
    operations.admit(network, POLICY, 7, timed(ask("BC", 5), start_at=100))
    operations.admit(network, POLICY, 8, timed(ask("AC", 2), volume=100 * GBIT, deadline=900))
    network.set_link_states(down=[5])
    operations.settle(network, POLICY)
    return network


def changeable(value):
    """The ids of all that can be changed in place. A link's bookings are copied on writing."""
    if isinstance(value, Part):
        inside = vars(value).values()
    elif isinstance(value, dict):
        inside = value.values()
    elif isinstance(value, list | set | deque):
        inside = value
    else:
        return set()
    return {id(value)}.union(*map(changeable, inside))


def shared(value, twin):
    """The attributes that both hold, in every part."""
    for name, each in vars(value).items():
        if isinstance(each, Part):
            yield from shared(each, getattr(twin, name))
        elif each is getattr(twin, name) and not isinstance(each, int | float | tuple | None):
            yield name


def test_no_container_is_shared():
    network = busy_network()
    assert network.recovery.no_path and network.transfers.started and network.demand.recent
    twin = network.copy()
    assert changeable(network).isdisjoint(changeable(twin))
    assert set(shared(network, twin)) == {"topology", "routes", "links", "_topology", "failures"}


def test_a_new_attribute_is_copied_without_being_listed():
    network = busy_network()
    network.capacity.new = [{1}, {2}]
    network.copy().capacity.new[1].add(3)
    assert network.capacity.new == [{1}, {2}]


def test_each_calendar_keeps_its_own_bookings():
    network = busy_network()
    twin = network.copy()
    twin.remove(7)
    operations.admit(network, POLICY, 9, timed(ask("BC", 2), start_at=100))
    booked = network.calendar.on_link[1]
    assert isinstance(booked, Booked) and (booked.ids, booked.min_bps.at(100)) == ({7, 9}, 7 * GBIT)
    assert not twin.calendar.on_link
