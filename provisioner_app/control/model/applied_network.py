"""The network that the controller runs on, as it is stored beside the connections."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from provisioner_app.control.model.idempotency import digest
from provisioner_app.core.graph.topology import Link, Node, Topology
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.formats.values.fields import Model, validate
from provisioner_app.store.json_table import Document


class _Stored(Model):
    name: str = ""
    nodes: list[Node]
    links: list[Link]
    classes: dict[str, ServiceClass]
    digests: list[str] = []


class AppliedNetwork(NamedTuple):
    """A topology with every number filled in, and the service classes on sale.

    `digests` identify the files that this network and some before it came from, the latest last.
    It is empty until the store has a network.
    """

    topology: Topology
    classes: Mapping[str, ServiceClass]
    digests: tuple[str, ...] = ()

    @property
    def digest(self) -> str:
        """Of what the files state. It leaves out the name, which may be only that of a file."""
        nodes, links = list(self.topology.stated_nodes), list(self.topology.stated_links)
        return digest(_dumped(nodes=nodes, links=links, classes=dict(self.classes)))

    def document(self) -> Document:
        topology, classes, digests = self.topology, dict(self.classes), list(self.digests)
        nodes, links = list(topology.nodes.values()), list(topology.links)
        return _dumped(
            name=topology.name, nodes=nodes, links=links, classes=classes, digests=digests
        )

    @classmethod
    def from_document(cls, document: Document) -> "AppliedNetwork":
        stored = validate(_Stored, document)
        topology = Topology(stored.nodes, stored.links, stored.name)
        return cls(topology, stored.classes, tuple(stored.digests))


def _dumped(**fields: Any) -> Document:
    return _Stored.model_construct(**fields).model_dump(mode="json", exclude_defaults=True)
