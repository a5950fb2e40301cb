"""/metrics"""

from flask import Response

from provisioner_app.api.auth.gate import Gate
from provisioner_app.api.http.operation import STAFF, Answer, Resource, operation
from provisioner_app.control.controller import Controller
from provisioner_app.metrics.counters import Registry

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


class Metrics(Resource):
    def __init__(self, controller: Controller, gate: Gate) -> None:
        super().__init__(controller)
        self._registry = Registry(controller, gate.tenants)

    @operation("GET /metrics", STAFF, {200: Answer("Prometheus's text format.", "text/plain")})
    def show_metrics(self) -> Response:
        """Show the metrics."""
        return Response(self._registry.text(), content_type=_TEXT_FORMAT)
