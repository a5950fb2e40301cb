"""What the tests of protection share."""

from provisioner_app.core.graph.topology import Link, Node, Topology
from tests.control.rig import G

TRIANGLE = "A-B A-C C-B"
THREE_WAYS = "A-B A-C C-B A-D D-E E-B"
# Two pairs of nodes, whose backups must both cross X-Y.
SHARED = "A-B C-D A-X C-X X-Y Y-B Y-D"
PRICED = {"interactive": {"protection_share": 0.5}}


def network(links):
    """Links are as "A-B", or "A-B=duct" in a risk group."""
    named = [each.partition("=") for each in links.split()]
    made = [Link(*x.split("-"), 10 * G, risk_groups=(*group.split(),)) for x, _, group in named]
    return Topology([Node(node) for node in sorted(set(links) & set("ABCDEFGHXY"))], made)


def protect(rig, ends, gbps, **terms):
    return rig.connect(ends, gbps, protected=True, **{"service_class": "interactive"} | terms)


def paths(rig, key):
    view = rig.view(key)
    return "".join(view.path), "".join(view.backup_path or ""), view.protection
