"""`provisioner decide`."""

from pathlib import Path

import click

from provisioner_app.cli.common.output import json_option, print_decision, print_json
from provisioner_app.cli.common.unit_options import capacity_unit_option
from provisioner_app.cli.offline.policy_options import free_link_weight_option, solver_option
from provisioner_app.core.operations import admit
from provisioner_app.core.schedule.obstacle import obstacle_to
from provisioner_app.custom.loading import load_policy
from provisioner_app.formats.decision import describe
from provisioner_app.formats.state_file import read_state
from provisioner_app.policies import NAMES, FreeLinkWeight, Solver


@click.command()
@click.argument("state", type=click.Path(path_type=Path))
@click.option(
    "--policy",
    default="provisioner",
    show_default=True,
    metavar="NAME",
    help=f"One of {NAMES}; or your own, as FILE.py or an installed name.",
)
@free_link_weight_option
@solver_option("pulp")
@capacity_unit_option
@json_option
def decide(
    state: Path,
    policy: str,
    free_link_weight: FreeLinkWeight,
    solver: Solver,
    capacity_unit: str | None,
    as_json: bool,
) -> None:
    """Decide one request as the controller would, with no controller.

    STATE is a JSON or YAML file with a topology, its connections and a request. The exit code is
    0 whether the request is served or blocked.

    \b
    Examples:
      provisioner decide state.json
      provisioner decide state.json --policy sp-k1 --json
    """
    chosen = load_policy(policy, free_link_weight, solver)
    network, request = read_state(state, capacity_unit)
    plan = admit(network, chosen, len(network.connections) + 1, request)
    obstacle = None if plan.served else obstacle_to(network, request, plan)
    decision = describe(network, request, plan, obstacle).model_dump(mode="json", by_alias=True)
    (print_json if as_json else print_decision)(decision)
