"""/v1/reload and /v1/maintenance"""

from flask import Response

from provisioner_app.api.http.answers import answer, answer_if_changed, problem
from provisioner_app.api.http.operation import (
    ANY_TOKEN,
    OPERATORS,
    UNCHANGED,
    Answer,
    Resource,
    operation,
)
from provisioner_app.api.schemas import (
    DryRun,
    MaintenanceList,
    ProblemDetails,
    ReloadQuery,
    ReloadRefused,
)
from provisioner_app.control.maintenance.desk import Announcement
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.maintenance import MaintenanceRequest
from provisioner_app.control.reload.report import ReloadRefusedError, ReloadReport


class Network(Resource):
    @operation(
        "POST /v1/reload",
        OPERATORS,
        {
            200: Answer("Applied, or in a dry run it would be.", ReloadReport),
            409: Answer("It would drop connections. Nothing has changed.", ReloadRefused),
            422: Answer("A file has a fault. Nothing has changed.", ProblemDetails),
        },
    )
    def reload(self, caller: Caller, query: ReloadQuery) -> Response:
        """Read the topology, the service classes and the tokens again, and apply all or none."""
        try:
            return answer(self.controller.files.reload(caller, query.dry_run, query.force))
        except ReloadRefusedError as refusal:
            detail = f"the reload is refused unless it is forced: {refusal}"
            return problem(409, detail, model=ReloadRefused, **dict(refusal.report))

    @operation(
        "POST /v1/maintenance",
        OPERATORS,
        {201: Answer("Announced.", Announcement), 200: Answer("A dry run.", Announcement)},
    )
    def announce_maintenance(
        self, caller: Caller, query: DryRun, body: MaintenanceRequest
    ) -> Response:
        """Announce a window in which links or nodes may carry nothing.

        Bookings move at once, and running connections shortly before it starts.
        """
        announced = self.controller.maintenance.announce(body, caller, query.dry_run)
        return answer(announced, 200 if query.dry_run else 201)

    @operation(
        "GET /v1/maintenance",
        ANY_TOKEN,
        {200: Answer("The windows.", MaintenanceList), 304: UNCHANGED},
    )
    def list_maintenance(self) -> Response:
        """List the maintenance windows that have not ended, the earliest first."""
        return answer_if_changed(MaintenanceList(maintenance=self.controller.reports.windows()))

    @operation("DELETE /v1/maintenance/{window_id}", OPERATORS, {204: Answer("Cancelled.")})
    def cancel_maintenance(self, caller: Caller, window_id: int) -> Response:
        """Cancel a maintenance window, or end it early."""
        self.controller.maintenance.cancel(window_id, caller)
        return Response(status=204)
