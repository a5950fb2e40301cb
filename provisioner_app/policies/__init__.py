"""The built-in policies, by name. Each reads the ledger and answers a request with a plan.

- `provisioner`: the paper's algorithm. Start reading here.
- `baseline`, `sp`, `lp`: the approaches that the paper compares it with
- `exact`, `priced`: the cheapest throttles on any path, and a policy that looks ahead
- `profitable`, `throttler`, `solvers`: the Profitable test, and the cheapest throttles on a path
- `moves`: making room by rerouting movable connections
"""

import re
from functools import partial
from importlib import import_module
from typing import Literal, get_args

from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.errors import InputError
from provisioner_app.policies import baseline, lp, provisioner, sp
from provisioner_app.policies.moves import with_moves
from provisioner_app.policies.throttler import Solver as Solver

FreeLinkWeight = Literal["zero", "midpoint"]

MAX_PATHS = 1000
NAMES = "baseline, provisioner, provisioner-kN, lp-kN, sp-kN, exact or priced"

_K_PATHS = re.compile(r"(provisioner|lp|sp)-k([0-9]{1,20})")


def policy_named(
    name: str, free_link_weight: FreeLinkWeight = "zero", solver: Solver = "builtin"
) -> Policy:
    """A new instance of a policy, for one network. N is the number of shortest paths to try.

    `free_link_weight` is what a free link weighs in the CAG, so it matters to `provisioner` alone.
    `solver` is what solves the path LP.

    >>> policy_named("lp-k100").name
    'lp-k100'
    """
    if free_link_weight not in get_args(FreeLinkWeight):
        raise InputError(f"the free link weight is zero or midpoint, not {free_link_weight!r}")
    if solver not in get_args(Solver):
        raise InputError(f"the solver is pulp or builtin, not {solver!r}")
    if name == "baseline":
        return Policy(name, baseline.decide, throttles=False)
    if name == "exact":
        from provisioner_app.policies import exact  # It brings PuLP, which is slow to import.

        return with_moves(Policy(name, exact.decide), solver)
    if name == "priced":
        from provisioner_app.policies import priced

        return priced.policy(name, solver)
    family, k = _family_and_paths(name)
    midpoint = free_link_weight == "midpoint"
    decide = {
        "provisioner": partial(provisioner.decide, solver=solver, k=k, midpoint=midpoint),
        "lp": partial(lp.decide, solver=solver, k=k),
        "sp": partial(sp.decide, k=k),
    }
    return with_moves(Policy(name, decide[family]), solver)


def is_built_in(name: str) -> bool:
    return name in ("baseline", "provisioner", "exact", "priced") or bool(_K_PATHS.fullmatch(name))


def warm_up() -> None:
    """Import the solver now. Otherwise the first decision that needs it waits for that."""
    import_module(f"{__name__}.solvers.path_lp")


def _family_and_paths(name: str) -> tuple[str, int]:
    if name == "provisioner":
        return name, provisioner.DEFAULT_PATHS
    match = _K_PATHS.fullmatch(name)
    if not match:
        raise InputError(f"unknown policy {name!r}; choose {NAMES}")
    if not 1 <= int(match[2]) <= MAX_PATHS:
        raise InputError(f"policy {name!r}: k must be from 1 to {MAX_PATHS}")
    return match[1], int(match[2])
