"""What the tests of bookings and transfers share."""

from tests.control.rig import G

UDP = {"protocol": "udp"}
TCP = {"protocol": "tcp"}


def events(rig, key):
    own = (each for each in rig.state.events.entries.values() if each.connection_id == key)
    return [each.ended or each.type for each in own]


def run_until(rig, time_s):
    while rig.now < time_s:
        rig.wait(min(time_s, rig.state.network.agenda.next_s) - rig.now)


def usage(rig, key):
    return [
        (s.from_s, s.to_s, s.bandwidth_bps / G)
        for s in rig.controller.usage.spans(range(key, key + 1))
    ]


def fill(rig, least=10, **terms):
    return rig.connect("AC", 20, min_bandwidth=least * G, price_per_gbit=1, match=TCP, **terms)
