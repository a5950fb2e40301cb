"""Whether a lab's switches hold exactly what the API says, judged without the rule builder."""

import re

from tests.support.lab_switches import OWN_QUEUES
from tests.support.waiting import wait_for

OUR_COOKIES = 0x5052


def discrepancies(lab, connections, skip=()):
    """What is missing, wrong or stale. Switches in `skip` are not looked at."""
    nodes = [node for node in lab.topology.nodes if node not in skip]
    rules = {n: [r for r in lab.rules(n) if r.cookie >> 48 == OUR_COOKIES] for n in nodes}
    found = []
    for node in nodes:
        expected = {
            (0, lab.topology.links[i].port_at(node)) for _, i in lab.topology.neighbours[node]
        }
        expected = {(*each, None, "CONTROLLER", None) for each in expected}
        for connection in connections:
            expected |= set(_forwarding(lab.topology, connection, node))
        expected |= {(0, None, 0, None, None), *_announcements(lab.topology, connections, node)}
        actual = {each for rule in rules[node] for each in _summaries(rule)}
        found += [f"{node} lacks {each}" for each in expected - actual]
        found += [f"{node} has stale {each}" for each in actual - expected]
    return found + _queue_discrepancies(lab, connections, skip)


def wait_until_in_step(lab, controller):
    last = []

    def in_step():
        last[:] = discrepancies(lab, controller.connections())
        return not last

    try:
        wait_for(in_step, "the switches to match the API", timeout=60, interval=0.2)
    except AssertionError as error:
        raise AssertionError(f"{error}: {last[:10]}") from None


def _forwarding(topology, connection, node):
    """(connection, port in, tag in, port out, tag out), each way through a node."""
    if node not in connection["path"]:
        return
    edge = topology.nodes[node].edge_port, (connection["match"] or {}).get("vlan")
    hops = zip(connection["links"], connection["vlans"], strict=True)
    sides = [edge, *((topology.link(link).port_at(node), vlan) for link, vlan in hops), edge]
    position = connection["path"].index(node)
    back, onward = sides[position : position + 2]
    yield connection["id"], *back, *onward
    yield connection["id"], *onward, *back


def _announcements(topology, connections, node):
    """They go to each peer of the node's hosts, along the oldest connection to it."""
    toward = {}
    for each in sorted(connections, key=lambda each: each["id"]):
        ends = {each["source"], each["destination"]}
        if node in ends and each["path"] and not (each["match"] or {}).get("vlan"):
            toward.setdefault(frozenset(ends), each)
    edge = topology.nodes[node].edge_port
    ways = (way for each in toward.values() for way in _forwarding(topology, each, node))
    return [(0, *way[1:]) for way in ways if way[1] == edge]


def _summaries(rule):
    """One for each of its outputs."""
    for actions in re.findall(r".*?output:\d+", rule.actions) or [rule.actions]:
        yield _summary(rule._replace(actions=actions))


def _summary(rule):
    def number(pattern, text):
        found = re.search(pattern, text)
        return found and int(found[1])

    tag_out = number(r"set_field:(\d+)->vlan_vid", rule.actions)
    return (
        rule.cookie & (2**48 - 1),
        number(r"in_port=(\d+)", rule.match),
        number(r"dl_vlan=(\d+)", rule.match),
        "CONTROLLER" if "CONTROLLER" in rule.actions else number(r"output:(\d+)", rule.actions),
        tag_out and tag_out & 0xFFF,
    )


def _queue_discrepancies(lab, connections, skip):
    expected, skipped = {}, set()
    for link in lab.topology.links:
        for node, interface in zip(
            (link.source, link.target), lab.interfaces(link.id), strict=True
        ):
            expected[interface] = {}
            if node in skip:
                skipped.add(interface)
    for connection in connections:
        for link, vlan in zip(connection["links"], connection["vlans"], strict=True):
            for interface in lab.interfaces(link):
                expected[interface][vlan] = round(connection["bandwidth_bps"] / 1000)
    tables = lab.tables("Queue", "QoS", "Port")
    actual = lab.queues(tables)
    found = [
        f"{interface} has queues {actual.get(interface)}, not {queues}"
        for interface, queues in expected.items()
        if interface not in skipped and actual.get(interface) != queues
    ]
    ours = [row for row in tables[0].values() if "provisioner-switch" in row["external_ids"]]
    if not skip and len(ours) != sum(len(each) + len(OWN_QUEUES) for each in expected.values()):
        found.append(f"there are {len(ours)} Queue rows")
    return found
