"""What a maintenance window would do to the connections, on a forecast of its start."""

from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.decide.rerouting import reroute
from provisioner_app.core.decide.spare_room import hand_out_on_trial
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.ledger.windows import Window
from provisioner_app.core.schedule.effort import Effort
from provisioner_app.core.schedule.forecast import run_forward


def foreseen_changes(
    network: Network, policy: Policy, window: Window
) -> list[tuple[Connection, Connection]]:
    """Each connection that will be changed to clear a window, as it will be before and after."""
    forecast = network.copy()
    run_forward(forecast, policy, max(network.now, window.start_s), Effort())
    before, forecast.touched = dict(forecast.connections), set()
    forecast.set_windows(
        each._replace(phase="near") if each.id == window.id and each.phase == "planned" else each
        for each in forecast.links.windows
    )
    reroute(forecast, policy)
    hand_out_on_trial(forecast, policy)
    return [(before[key], forecast.connections[key]) for key in sorted(forecast.touched)]
