"""The single failures that a protected connection survives: a link, a risk group, or a node."""

from collections import defaultdict
from typing import Literal, NamedTuple

from provisioner_app.core.graph.topology import Path, Topology


class Failure(NamedTuple):
    kind: Literal["link", "node", "risk_group"]
    name: str
    links: frozenset[int]


class Failures:
    """A topology's single failures. Elsewhere a failure is known by its position in `all`.

    >>> from provisioner_app.core.graph.topology import Link, Node
    >>> links = [Link("A", "B", 1, risk_groups=("duct",)), Link("B", "C", 1)]
    >>> failures = Failures(Topology([Node(name) for name in "ABC"], links))
    >>> [failures.all[each].name for each in sorted(failures.hitting(Path((*"ABC",), (0, 1))))]
    ['A-B', 'B-C', 'B', 'duct']
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        groups = defaultdict[str, list[int]](list)
        for link in topology.links:
            for name in link.risk_groups:
                groups[name].append(link.index)
        self.all = (
            *(Failure("link", link.id, frozenset([link.index])) for link in topology.links),
            *(
                Failure("node", node, frozenset(link.index for link in topology.links_at(node)))
                for node in topology.nodes
            ),
            *(Failure("risk_group", name, frozenset(links)) for name, links in groups.items()),
        )
        number = {(each.kind, each.name): at for at, each in enumerate(self.all)}
        self._of_node = {node: number["node", node] for node in topology.nodes}
        self._of_link = [
            (link.index, *(number["risk_group", name] for name in link.risk_groups))
            for link in topology.links
        ]

    def hitting(self, path: Path) -> frozenset[int]:
        """The failures that break a path, except those of its ends, which no backup survives."""
        nodes, links = self._topology.between_switches(path)
        inner_nodes = map(self._of_node.__getitem__, nodes[1:-1])
        return frozenset(inner_nodes).union(*map(self._of_link.__getitem__, links))

    def failing_with(self, path: Path) -> frozenset[int]:
        """The links that one failure can take together with a path, so that its backup must not."""
        return frozenset[int]().union(*(self.all[each].links for each in self.hitting(path)))
