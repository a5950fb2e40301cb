"""Finds idle room from capacities, paths and rates alone, with none of the ledger's own sums."""

from collections import Counter


def could_be_raised(topology, connections, away, transfers_give_way=True):
    """By id, the bit/s that each could have more. `away` are the links of absent switches."""
    free = Counter({link.index: link.capacity_bps for link in topology.ledger_links})
    ahead, changeable = Counter(), []
    for each in connections:
        free.subtract(dict.fromkeys(each.path.links, each.rate_bps))
        if each.rate_bps and away.isdisjoint(each.path.links):
            changeable.append(each)
            if each.contract.transfer and transfers_give_way:
                ahead.update(dict.fromkeys(each.path.links, each.rate_bps - each.contract.min_bps))
    assert min(free.values()) >= 0
    more = {}
    for each in changeable:
        room = free if each.contract.transfer else free + ahead
        wanted = each.contract.requested_bps - each.rate_bps
        more[each.id] = min(wanted, *(room[link] for link in each.path.links))
    return {key: bps for key, bps in more.items() if bps}


def idle_room(network):
    return could_be_raised(
        network.topology, network.connections.values(), network.links.unreachable
    )


def rates_of(connections):
    return {key: each.rate_bps for key, each in connections.items()}


def throttles_between(before, after):
    """As (id, from, to)."""
    return [(key, old, after[key]) for key, old in sorted(before.items()) if after[key] < old]
