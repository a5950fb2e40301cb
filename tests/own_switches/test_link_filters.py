"""The classifier's filters for a link, in the kernel, with as many tags as a link can have."""

import re
import socket
from contextlib import closing

import pytest

from provisioner_app.classifier.filters import link_filters
from tests.own_switches.port_traffic import frame
from tests.support.lab_namespace import Namespace

pytestmark = pytest.mark.lab

CONTROL, URGENT = 4095, 7 << 13


def test_frames_that_have_turned_back_get_their_connections_queue():
    frames = {queue: f"return={4095 - queue}" for queue in range(1, 2047)}
    frames[31] = "vlan=31 return=4064"
    arp = {"kind": 0x806}
    expected = [
        (frame(1), 1),
        (frame(4094), 1),
        (frame(URGENT | 4094, **arp), CONTROL),
        (frame(URGENT | 4064, **arp), 31),  # A circuit's priorities are its customer's.
        (frame((0x88A8, 4063)), 32),
        (frame(2049), 2046),
        (frame(2048), 2048),  # This is no return id, though its neighbour is.
    ]
    queues = {queue for _, queue in expected}
    lines = ["qdisc add dev one root handle 1: htb"]
    lines += [f"class add dev one parent 1: classid 1:{n + 1:x} htb rate 1mbit" for n in queues]
    lines += [
        f"filter add dev one parent 1: prio {priority} handle {handle} bpf bytecode '{program}'"
        for (priority, handle), program in link_filters(frames).items()
        if priority != 2 or handle in (31, 2049, 4063, 4064, 4094)  # The rest only take time.
    ]
    with closing(Namespace()) as space:
        links = "link add name one type veth peer name two\nlink set one up\nlink set two up\n"
        space.run("ip", "-batch", "-", input=links)
        space.run("tc", "-batch", "-", input="\n".join(lines))

        def counts():
            shown = space.run("tc", "-s", "class", "show", "dev", "one").stdout
            found = re.findall(r"class htb 1:(\w+).*?(\d+) pkt", shown, re.DOTALL)
            return {int(number, 16) - 1: int(packets) for number, packets in found}

        with space.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
            for sent, queue in expected:
                before = counts()
                wire.sendto(sent, ("one", 0))
                assert counts() == before | {queue: before[queue] + 1}
