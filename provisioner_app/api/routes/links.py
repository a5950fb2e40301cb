"""/v1/links and /v1/ports"""

from flask import Response

from provisioner_app.api.http.answers import answer, answer_if_changed
from provisioner_app.api.http.operation import (
    ANY_TOKEN,
    OPERATORS,
    UNCHANGED,
    Answer,
    Resource,
    operation,
)
from provisioner_app.api.schemas import LinkList, LinkPatch, PortList
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.exceptions import NotFoundError
from provisioner_app.control.reports.summaries import LinkView


class Links(Resource):
    @operation("GET /v1/links", ANY_TOKEN, {200: Answer("Every link.", LinkList), 304: UNCHANGED})
    def list_links(self, caller: Caller) -> Response:
        """List the links and their load."""
        links = self.controller.state.topology.links
        return answer_if_changed(
            LinkList(links=self.controller.reports.links(links, caller.tenant))
        )

    @operation("GET /v1/links/{link_id}", ANY_TOKEN, {200: Answer("The link.", LinkView)})
    def show_link(self, caller: Caller, link_id: str) -> Response:
        """Show a link."""
        link = self.controller.state.topology.link(link_id)
        if link is None:
            raise NotFoundError(f"there is no link {link_id!r}")
        return answer(self.controller.reports.links([link], caller.tenant)[0])

    @operation("PATCH /v1/links/{link_id}", OPERATORS, {200: Answer("The link.", LinkView)})
    def drain_link(self, caller: Caller, link_id: str, body: LinkPatch) -> Response:
        """Drain a link for maintenance, or put it back in use.

        `connections` and `backups` in the answer count those that found no other path and stay.
        """
        self.controller.drain(link_id, body.drained, caller)
        return self.show_link(caller, link_id)

    @operation("GET /v1/ports", ANY_TOKEN, {200: Answer("The ports.", PortList), 304: UNCHANGED})
    def list_ports(self, caller: Caller) -> Response:
        """List the named ports and their load."""
        ports = filter(caller.sees, self.controller.state.topology.named_ports)
        return answer_if_changed(
            PortList(ports=self.controller.reports.ports(ports, caller.tenant))
        )
