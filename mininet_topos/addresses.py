"""The addresses of the lab's hosts."""

from ipaddress import (
    IPv4Interface,
    IPv6Interface,
    collapse_addresses,
    ip_interface,
    ip_network,
)
from typing import Any

from provisioner_app.core.graph.port import Port, Prefix
from provisioner_app.core.graph.topology import Topology

Address = IPv4Interface | IPv6Interface

_FOR_ANY_ADDRESS = {4: ip_network("172.31.0.0/16"), 6: ip_network("fd50:52::/64")}


def host_addresses(topology: Topology) -> dict[str, list[Address]]:
    """Each port's host addresses, IPv4 first: the first free address in each of its prefixes."""
    taken: set[object] = set()
    addresses: dict[str, list[Address]] = {}
    for port in topology.ports.values():
        for prefix in _prefixes(port):
            free = (each for each in prefix.hosts() if each not in taken)
            address = next(free, prefix.network_address)
            if port in topology.ports_at(port.node):
                taken.add(address)
            addresses.setdefault(port.id, []).append(ip_interface((address, prefix.prefixlen)))
    return addresses


def on_link_prefixes(topology: Topology) -> list[Prefix]:
    prefixes: list[Any] = [each for port in topology.ports.values() for each in _prefixes(port)]
    routed = [each for each in prefixes if not each.is_link_local or each.version == 4]
    by_version = ([each for each in routed if each.version == version] for version in (4, 6))
    return [prefix for group in by_version for prefix in collapse_addresses(group)]


def _prefixes(port: Port) -> list[Prefix]:
    own = (*port.networks(4), *port.networks(6))
    return [each if each.prefixlen else _FOR_ANY_ADDRESS[each.version] for each in own]
