"""/v1/risks"""

from flask import Response

from provisioner_app.api.http.answers import answer
from provisioner_app.api.http.operation import STAFF, Answer, Resource, operation
from provisioner_app.api.schemas import ProblemDetails
from provisioner_app.control.controller import Controller
from provisioner_app.control.reports.failures import FailureRisks, RiskQuery, RiskReport


class Risks(Resource):
    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        self._risks = FailureRisks(controller.state, controller.writer, controller.background)

    @operation(
        "GET /v1/risks",
        STAFF,
        {
            200: Answer("The failures.", RiskReport),
            307: Answer("This is a standby, and only the leader knows.", ProblemDetails),
            503: Answer("No controller leads.", ProblemDetails),
        },
    )
    def list_risks(self, query: RiskQuery) -> Response:
        """Show what the failure of each link, node and risk group would do now, worst first.

        Each failure is tried on a copy of the ledger, those that carry most revenue first, until
        `wait_s` is over. Ask again with `resume` to go on where that stopped.
        """
        return answer(self._risks.report(query))
