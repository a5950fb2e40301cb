"""/v1/status, /healthz and /readyz"""

from math import fsum
from typing import Any

from flask import Response

from provisioner_app import __version__
from provisioner_app.api.http.answers import answer, problem
from provisioner_app.api.http.operation import ANY_TOKEN, PUBLIC, Answer, Resource, operation
from provisioner_app.api.schemas import (
    Health,
    NotReady,
    Readiness,
    Repairs,
    Status,
    SwitchView,
    Totals,
)
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.reports.attention import attention, causes_first


class Condition(Resource):
    @operation("GET /v1/status", ANY_TOKEN, {200: Answer("The status.", Status)})
    def show_status(self, caller: Caller) -> Response:
        """Show the crunch, the earnings, the switches and what needs attention."""
        controller, settings = self.controller, self.controller.settings
        return answer(
            Status(
                **dict(self._readiness()),
                version=__version__,
                time=controller.clock(),
                policy=controller.policy.name,
                dataplane=settings.dataplane,
                enforcement="none" if settings.dataplane == "none" else settings.enforcement,
                lend_idle=settings.lend_idle,
                rate_scale=settings.rate_scale,
                horizon_s=settings.horizon_s,
                service_classes=dict(controller.tariff.classes),
                caller=caller,
                attention=attention(controller.state, controller.reports, caller.tenant),
                billed_per_s=self._billed_per_s(caller.tenant) if caller.tenant else None,
                connections=controller.reports.connection_counts(caller.tenant),
                **({} if caller.tenant else self._whole_network()),
            )
        )

    @operation("GET /healthz", PUBLIC, {200: Answer("Alive.", Health)})
    def check_alive(self) -> Response:
        """Check that the process is answering."""
        return answer(Health(alive=True, needs_token=bool(self.controller.settings.tokens)))

    @operation(
        "GET /readyz",
        PUBLIC,
        {
            200: Answer("Ready.", Readiness),
            503: Answer("It is a standby, or waits for its switches.", NotReady),
        },
    )
    def check_ready(self) -> Response:
        """Check that this controller is deciding requests."""
        readiness = self._readiness()
        if readiness.ready:
            return answer(readiness)
        why = "is a standby" if readiness.role == "standby" else "waits for its switches"
        return problem(503, f"this controller {why}", model=NotReady, **dict(readiness))

    def _billed_per_s(self, tenant: str) -> float:
        return fsum(each.revenue_per_s for each in self.controller.state.records_of(tenant))

    def _readiness(self) -> Readiness:
        controller = self.controller
        leader = controller.writer.leader_url
        return Readiness(ready=controller.ready, role=controller.role, leader=leader)

    def _whole_network(self) -> dict[str, Any]:
        controller = self.controller
        state, dataplane = controller.state, controller.dataplane
        earned = state.earnings_at(controller.clock())
        return {
            "crunch": controller.reports.crunch(),
            "earnings": Totals(**dict(earned), profit=earned.revenue - earned.penalties),
            "revenue_per_s": state.network.revenue_per_s,
            "given_up_per_s": state.network.given_up_per_s,
            "switches": [
                SwitchView(node=node, **each._asdict())
                for node, each in dataplane.switch_states().items()
            ],
            "problems": causes_first(controller.problems()),
            "repairs": [
                Repairs(kind=kind, action=action, count=count)
                for (kind, action), count in sorted(dataplane.repairs.items())
            ],
            "vlans_in_use": sum(map(len, state.vlans.in_use[: len(state.topology.links)])),
        }
