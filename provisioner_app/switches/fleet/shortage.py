"""Tracks a switch whose table of flows, meters or groups is full. Its connections keep running."""

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass

from provisioner_app.switches.openflow.group_messages import ask_for_groups, groups_in
from provisioner_app.switches.openflow.messages import Resource, ofp, parser
from provisioner_app.switches.openflow.session import OpenFlowSession
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import connection_of

# What a connection needs on a switch in the middle of its path. Only a protected one has groups.
_TO_CROSS = {"flows": 4, "meters": 0, "groups": 4}
_AMPLE = 16  # More entries than an ordinary connection needs at one of its ends.


@dataclass
class Shortage:
    """One full table on one switch.

    `limit` is the number of entries that the table held when it refused one more, since few
    switches report their true limit. The switch is excluded from new paths until `needed` entries
    are free.
    """

    resource: Resource
    limit: int
    free: int = 0
    needed: int = 0

    @property
    def excludes_switch(self) -> bool:
        return self.is_full and self.resource != "groups"

    @property
    def is_full(self) -> bool:
        return self.free < max(self.needed, _TO_CROSS[self.resource])

    @property
    def is_over(self) -> bool:
        return self.free >= max(self.needed, _AMPLE)

    def note_refusal(self, steps: Difference, new_ids: Container[int]) -> int | None:
        """Set `needed` from a refused change, and return the id of the new connection to refuse.

        That is the one that needs the most entries to end at this switch, if any ends here. Such
        entries do not count as `needed`, or one oversized request would exclude the switch for
        everyone.
        """
        if self.resource == "meters":
            crossing, ending = 0, Counter(each.connection_id for each in steps.meters.add.values())
        elif self.resource == "groups":
            crossing, ending = 0, Counter(each.connection_id for each in steps.groups.add.values())
        else:
            crossing = len(steps.inner)
            ending = Counter(connection_of(flow.cookie) for flow in steps.entry.values())
        new = {key: count for key, count in ending.items() if key in new_ids}
        self.needed = crossing + ending.total() - ending[0] - sum(new.values())
        return max(new, key=new.__getitem__, default=None)


def count(session: OpenFlowSession, resource: Resource) -> int:
    """How many flows, meters or groups the switch holds, including other controllers'."""
    datapath = session.datapath
    if resource == "meters":
        return len(session.statistics(parser.OFPMeterConfigStatsRequest(datapath)))
    if resource == "groups":
        return len([*groups_in(session.exchange([ask_for_groups()]))])
    everything = ofp.OFPP_ANY, ofp.OFPG_ANY, 0, 0, parser.OFPMatch()
    request = parser.OFPAggregateStatsRequest(datapath, 0, 0, *everything)
    return sum(reply.body.flow_count for reply in session.ask(request))
