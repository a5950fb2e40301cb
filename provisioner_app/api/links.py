"""/v1/links"""

from collections import defaultdict
from collections.abc import Iterable

from flask import Response

from provisioner_app.api.answers import answer, answer_if_changed
from provisioner_app.api.operation import (
    ANY_TOKEN,
    OPERATORS,
    UNCHANGED,
    Answer,
    Resource,
    operation,
)
from provisioner_app.api.schemas import LinkList, LinkPatch
from provisioner_app.control.callers import Caller
from provisioner_app.control.exceptions import NotFoundError
from provisioner_app.control.summaries import LinkView, link_views
from provisioner_app.core.connection import Connection
from provisioner_app.core.topology import Link


class Links(Resource):
    @operation("GET /v1/links", ANY_TOKEN, {200: Answer("Every link.", LinkList), 304: UNCHANGED})
    def list_links(self, caller: Caller) -> Response:
        """List the links and their load."""
        links = self.controller.books.topology.links
        return answer_if_changed(LinkList(links=self._views(links, caller)))

    @operation("GET /v1/links/{link_id}", ANY_TOKEN, {200: Answer("The link.", LinkView)})
    def show_link(self, caller: Caller, link_id: str) -> Response:
        """Show a link."""
        link = self.controller.books.topology.link(link_id)
        if link is None:
            raise NotFoundError(f"there is no link {link_id!r}")
        return answer(self._views([link], caller)[0])

    @operation("PATCH /v1/links/{link_id}", OPERATORS, {200: Answer("The link.", LinkView)})
    def drain_link(self, caller: Caller, link_id: str, body: LinkPatch) -> Response:
        """Drain a link for maintenance, or put it back in use.

        `connections` in the answer counts those that found no other path and are still on it.
        """
        self.controller.drain(link_id, body.drained)
        return self.show_link(caller, link_id)

    def _views(self, links: Iterable[Link], caller: Caller) -> list[LinkView]:
        views = link_views(self.controller, links)
        if caller.tenant is None:
            return views
        books = self.controller.books
        own_on: defaultdict[str, list[Connection]] = defaultdict(list)
        for record in books.records_of(caller.tenant):
            for index in record.path.links:
                own_on[books.topology.links[index].id].append(books.network.connections[record.id])
        return [_used_only_by(own_on[view.id], view) for view in views]


def _used_only_by(connections: list[Connection], view: LinkView) -> LinkView:
    use = {
        "allocated_bps": sum(each.rate_bps for each in connections),
        "degradable_bps": sum(each.degradable_bps for each in connections),
        "measured_bps": None,
        "fault": view.fault and "it takes no new connections",
        "connections": len(connections),
        "throttled": sum(each.degraded for each in connections),
    }
    return view.model_copy(update=use)
