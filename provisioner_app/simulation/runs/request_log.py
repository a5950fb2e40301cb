"""What became of each request in a run."""

from typing import Any

from provisioner_app.core.decide.plan import Plan
from provisioner_app.core.graph.topology import NO_PATH
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

Row = dict[str, Any]


class RequestLog:
    """A row for each request, in the order of arrival: its decision, and then what it earned."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._earning: dict[int, tuple[float, float]] = {}  # By id: how much a second, since when.

    def decided(self, network: Network, request: Contract, plan: Plan) -> None:
        topology, given = network.topology, plan if plan.served else Plan(plan.method, False)
        path, backup = map(topology.between_switches, (given.path, given.backup))
        start_s = network.now if plan.start_s is None else plan.start_s
        self.rows.append(
            {
                "name": request.name,
                "time_s": request.term.asked_s,
                "source": request.source,
                "destination": request.destination,
                "service_class": request.service_class,
                "requested_bps": request.requested_bps,
                "min_bps": request.min_bps,
                "protected": request.protected,
                "served": plan.served,
                "crunched": plan.crunched,
                "refusal": plan.refusal,
                "method": plan.method,
                "path": list(path.nodes) if plan.served else None,
                "backup_path": None if given.backup == NO_PATH else list(backup.nodes),
                "hops": len(path.links) if plan.served else None,
                "delay_ms": topology.delay_ms(given.path),
                "rate_bps": given.rate_bps,
                "throttles": len(given.throttles),
                "moves": len(given.moves),
                "start_s": start_s if plan.served else None,
                "end_s": None,
                "lowest_bps": None,
                "revenue": 0.0,
                "penalty": plan.penalty(request),
            }
        )

    def catch_up(self, network: Network) -> None:
        """Note what has changed at this instant. Call it before time moves on, and at the end."""
        for key in network.touched or ():
            row, connection = self.rows[key - 1], network.connections.get(key)
            per_s, since_s = self._earning.pop(key, (0.0, 0.0))
            row["revenue"] += per_s * (network.now - since_s)
            if connection is None:
                row["end_s"] = network.now
            elif not connection.booking:
                self._earning[key] = connection.revenue_per_s, network.now
                if row["lowest_bps"] is None or connection.rate_bps < row["lowest_bps"]:
                    row["lowest_bps"] = connection.rate_bps
        network.touched = set()
