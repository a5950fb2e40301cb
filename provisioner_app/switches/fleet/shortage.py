"""A switch that has run out of flow entries or meters. It keeps what it has, and takes no more."""

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass

from provisioner_app.switches.openflow.messages import Resource, ofp, parser
from provisioner_app.switches.openflow.session import OpenFlowSession
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import connection_of

_TO_CROSS = {"flows": 4, "meters": 0}  # What a connection takes on a switch that it only crosses.
_AMPLE = 16  # More than an ordinary connection takes at one of its ends.


@dataclass
class Shortage:
    """`limit` is how many the switch held when it refused one more. Few switches tell it truly.

    The switch takes no new connections until as many as are `needed` are free.
    """

    resource: Resource
    limit: int
    free: int = 0
    needed: int = 0

    @property
    def closes_switch(self) -> bool:
        return self.free < max(self.needed, _TO_CROSS[self.resource])

    @property
    def is_over(self) -> bool:
        return self.free >= max(self.needed, _AMPLE)

    def note_refusal(self, steps: Difference, new_ids: Container[int]) -> int | None:
        """Gives the new request that asked for most where it ends, if one did.

        What new requests need at their ends does not count as needed, or one that is too large for
        the switch would close it to everyone.
        """
        if self.resource == "meters":
            crossing, ending = 0, Counter(each.connection_id for each in steps.meters.add.values())
        else:
            crossing = len(steps.inner)
            ending = Counter(connection_of(flow.cookie) for flow in steps.entry.values())
        new = {key: count for key, count in ending.items() if key in new_ids}
        self.needed = crossing + ending.total() - ending[0] - sum(new.values())
        return max(new, key=new.__getitem__, default=None)


def count(session: OpenFlowSession, resource: Resource) -> int:
    """How many the switch holds, whoever they belong to."""
    datapath = session.datapath
    if resource == "meters":
        return len(session.statistics(parser.OFPMeterConfigStatsRequest(datapath)))
    everything = ofp.OFPP_ANY, ofp.OFPG_ANY, 0, 0, parser.OFPMatch()
    request = parser.OFPAggregateStatsRequest(datapath, 0, 0, *everything)
    return sum(reply.body.flow_count for reply in session.ask(request))
