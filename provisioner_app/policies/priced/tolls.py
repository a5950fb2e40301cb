"""How scarce each link will be during a request's term, and what that is worth."""

from math import inf, sqrt, tanh

from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.policies.priced.outlook import Outlook

# These have no units, so they suit any currency, capacity and topology. See docs/policies.md.
_MIDPOINT = 0.9  # The load at which scarcity is one half, if nothing can be throttled.
_MIDPOINT_PER_THROTTLEABLE = 0.8  # The midpoint rises by this times the throttleable share.
_STEEPNESS = 1.06  # In units of a link's usual swing in load.
_OWN_WEIGHT = 0.25  # The share of the request's own rate that counts as demand.
_DEPARTURES_WEIGHT = 0.6  # Below 1, as later routing evens out some of what departures leave.
_FULL_TOLL = 0.5  # The toll at scarcity 1, as a share of the outlook's `cheap_per_gbit`.
# Departures are not counted on a link this far from the midpoint, where they cannot matter, or
# with more connections than this, where they average out.
_FAR_SWINGS = 4
_MANY = 64


class Tolls(dict[int, float]):
    """Each link's scarcity for one request, from 0 to 1. It is worked out on first use.

    Scarcity rises along an S-curve with the demand that is expected on the link. The curve is wider
    where requests are large compared with the link, because its load then swings more.
    """

    def __init__(self, network: Network, request: Contract, outlook: Outlook) -> None:
        self._network, self._term_s = network, request.term.length_s
        self._size_bps = outlook.size_bps
        self._own_bps = _OWN_WEIGHT * request.requested_bps
        self._midpoint = _MIDPOINT + _MIDPOINT_PER_THROTTLEABLE * outlook.throttleable_share
        self._usual_stay = outlook.staying_share(request.term.length_s)
        self.full_per_gbit = _FULL_TOLL * outlook.cheap_per_gbit

    def __missing__(self, link: int) -> float:
        network = self._network
        capacity, free = network.capacity.total_bps[link], network.capacity.free_bps[link]
        swing = sqrt(self._size_bps * capacity)
        midpoint = self._midpoint * capacity
        demand: float = capacity - free
        if not free:  # On a full link, demand includes the rate that throttled connections lack.
            throttled = map(network.connections.__getitem__, network.capacity.throttled_on[link])
            demand += sum(each.contract.requested_bps - each.rate_bps for each in throttled)
        if midpoint - demand < _FAR_SWINGS * swing and len(network.capacity.on_link[link]) <= _MANY:
            usually_leaving = demand * (1 - self._usual_stay)
            demand += _DEPARTURES_WEIGHT * (usually_leaving - self._leaving_bps(link))
        excess = demand + self._own_bps - midpoint
        scarcity = self[link] = (1 + tanh(_STEEPNESS * excess / swing)) / 2
        return scarcity

    def along(self, path: Path) -> float:
        return sum(map(self.__getitem__, path.links))

    def per_gbit(self, path: Path) -> float:
        """What the path's capacity is worth to later requests. Quiet links cost nothing."""
        busy = (self[link] for link in path.links if not is_quiet(self._network, link))
        return self.full_per_gbit * sum(busy)

    def _leaving_bps(self, link: int) -> float:
        """The demand that will end during the term, weighted by the share of the term left then."""
        network = self._network
        free, now, term_s = network.capacity.free_bps[link], network.now, self._term_s
        leaving = 0.0
        for connection in network.capacity.on_link[link].values():
            term = connection.contract.term
            left_s = term.start_s + term.length_s - now
            if left_s < term_s and term.end_s < inf:
                wanted = connection.rate_bps if free else connection.contract.requested_bps
                leaving += wanted * (1 - left_s / term_s) if left_s > 0 else wanted
        return leaving


def is_quiet(network: Network, link: int) -> bool:
    """Whether at least half of a link is free."""
    return 2 * network.capacity.free_bps[link] >= network.capacity.total_bps[link]


def shortage_s(network: Network, link: int, rate_bps: int) -> float:
    """How long until known departures leave a link room for its demand and for this rate."""
    free = network.capacity.free_bps[link]
    if free >= rate_bps:
        return 0.0

    def wanted(connection: Connection) -> int:
        return connection.rate_bps if free else connection.contract.requested_bps

    crossing = network.capacity.on_link[link].values()
    excess = rate_bps + sum(map(wanted, crossing)) - network.capacity.total_bps[link]
    ending = [(c.contract.term, wanted(c)) for c in crossing if not c.contract.term.open_ended]
    for left_s, rate in sorted((term.remaining_s(network.now), bps) for term, bps in ending):
        excess -= rate
        if excess <= 0:
            return left_s
    return inf
