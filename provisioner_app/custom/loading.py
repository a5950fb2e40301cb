"""Loads a policy: a built-in one, a Python file, an entry point, or a caller's own function."""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from importlib.metadata import entry_points
from importlib.util import module_from_spec
from inspect import isclass
from pathlib import Path
from types import ModuleType
from typing import Any

from provisioner_app.core.decide.plan import Plan, Policy
from provisioner_app.core.errors import InputError, PolicyError
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.custom.checks import WrongAnswerError, checked_plan, checked_rates
from provisioner_app.custom.parameters import Function, split_parameters, with_parameters
from provisioner_app.custom.policy_file import PolicyFile
from provisioner_app.custom.view import NetworkView
from provisioner_app.policies import NAMES, FreeLinkWeight, Solver, is_built_in, policy_named

ENTRY_POINTS = "provisioner.policies"

_PACKAGE = str(Path(__file__).parents[1])


class OwnCode:
    """A function, a class or another object that a program gives as a policy."""

    def __init__(self, code: Any) -> None:
        self.code = code


Source = PolicyFile | OwnCode | None


def is_file(name: str) -> bool:
    return name.lower().endswith(".py")


def source_of(text: str) -> PolicyFile | None:
    name, _ = split_parameters(text)
    return PolicyFile.read(name) if is_file(name) else None


def load_policy(
    text: str,
    free_link_weight: FreeLinkWeight = "zero",
    solver: Solver = "builtin",
    source: Source = None,
) -> Policy:
    """A new instance for one network. A user's file is run afresh, so instances share no state.

    `text` is a name, with any parameters. For `OwnCode` it is only what messages call the policy.
    """
    built_in = cache(partial(policy_named, free_link_weight=free_link_weight, solver=solver))
    name, parameters = (text, {}) if isinstance(source, OwnCode) else split_parameters(text)
    if source is None and is_built_in(name):
        if parameters:
            raise InputError(f"policy {name}: a built-in policy takes no parameters")
        return built_in(name)
    try:
        own = _functions(name, source or source_of(text), parameters)
    except PolicyError as error:
        raise InputError(str(error)) from None

    def decide(network: Network, request: Contract) -> Plan:
        with _as_policy_error(name):
            answer = own["decide"](NetworkView(network, built_in, solver), request)
            return checked_plan(network, request, answer)

    def upgrade(network: Network) -> Mapping[int, int]:
        with _as_policy_error(name):
            return checked_rates(network, own["upgrade"](NetworkView(network, built_in, solver)))

    policy = Policy(Path(name).name, decide)
    return policy._replace(upgrade=upgrade) if "upgrade" in own else policy


def _functions(name: str, source: Source, parameters: dict[str, Any]) -> dict[str, Function]:
    """`decide`, and `upgrade` if it has one. A class gets the parameters when it is called."""
    if source is None and name not in (known := entry_points(group=ENTRY_POINTS)).names:
        others = "".join(f"{each}, " for each in sorted(known.names))
        raise InputError(f"unknown policy {name!r}; choose {others}{NAMES}; or give a .py file")
    with _as_policy_error(name):
        if isinstance(source, PolicyFile):
            own: Any = source.run()
        else:
            own = source.code if source else _fresh(known[name].load())
        made_by = own.func if isinstance(own, partial) else own
        if isclass(made_by):
            own, parameters = own(**parameters), {}
    functions = {"decide": getattr(own, "decide", own)}
    if not callable(functions["decide"]):
        raise InputError(f"policy {name}: it must define decide(network, request)")
    if callable(getattr(own, "upgrade", None)):
        functions["upgrade"] = own.upgrade
    return with_parameters(name, functions, parameters)


def _fresh(found: Any) -> Any:
    if isinstance(found, ModuleType) and found.__spec__ and found.__spec__.loader:
        found.__spec__.loader.exec_module(fresh := module_from_spec(found.__spec__))
        return fresh
    return found


@contextmanager
def _as_policy_error(name: str) -> Iterator[None]:
    try:
        yield
    except WrongAnswerError as error:
        raise PolicyError(name, str(error)) from None
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # Even sys.exit must not end the controller's writer.
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [each for each in frames[1:] if not each.filename.startswith(_PACKAGE)]
        own = [each for each in theirs if each.filename == name] or theirs
        where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise PolicyError(name, f"{type(error).__name__}: {error}{where}") from error
