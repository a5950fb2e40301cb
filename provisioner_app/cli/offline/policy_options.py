"""The options that tune a policy, which `decide`, `simulate` and `plan` share."""

from typing import get_args

import click

from provisioner_app.cli.common.options import Decorator
from provisioner_app.policies import FreeLinkWeight, Solver

free_link_weight_option = click.option(
    "--free-link-weight",
    type=click.Choice(get_args(FreeLinkWeight)),
    default="zero",
    show_default=True,
    help="What a link with room weighs in the Connection Adjacency Graph.",
)


def solver_option(default: Solver) -> Decorator:
    return click.option(
        "--solver",
        type=click.Choice(get_args(Solver)),
        default=default,
        show_default=True,
        envvar="PROVISIONER_SOLVER",
        show_envvar=True,
        help="The path LP's solver: the PuLP model, or a faster built-in one with the same loss.",
    )
