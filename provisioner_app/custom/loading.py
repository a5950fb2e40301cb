"""Loads a policy by name: a built-in one, a Python file's path, or an entry point."""

import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from importlib.metadata import entry_points
from importlib.util import module_from_spec
from inspect import isclass
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from provisioner_app.core.decide.plan import Plan, Policy
from provisioner_app.core.errors import InputError, PolicyError
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.custom.checks import WrongAnswerError, checked_plan, checked_rates
from provisioner_app.custom.view import NetworkView
from provisioner_app.formats.files.text import read_text
from provisioner_app.policies import NAMES, FreeLinkWeight, Solver, is_built_in, policy_named

ENTRY_POINTS = "provisioner.policies"

_PACKAGE = str(Path(__file__).parents[1])


def is_file(name: str) -> bool:
    return name.lower().endswith(".py")


def source_of(name: str) -> str | None:
    """The text of a policy's file, to send to simulation workers that may not have the file."""
    return read_text(Path(name).expanduser()) if is_file(name) else None


def load_policy(
    name: str,
    free_link_weight: FreeLinkWeight = "zero",
    solver: Solver = "builtin",
    source: str | None = None,
) -> Policy:
    """A new instance for one network. A user's code is run afresh, so instances share no state."""
    built_in = cache(partial(policy_named, free_link_weight=free_link_weight, solver=solver))
    if is_built_in(name):
        return built_in(name)
    text = source_of(name) if source is None else source
    try:
        found = _installed(name) if text is None else partial(_from_file, name, text)
        with _as_policy_error(name):
            own = found()
    except PolicyError as error:
        raise InputError(str(error)) from None
    if not callable(getattr(own, "decide", None)):
        raise InputError(f"policy {name}: it must define decide(network, request)")

    def decide(network: Network, request: Contract) -> Plan:
        with _as_policy_error(name):
            answer = own.decide(NetworkView(network, built_in, solver), request)
            return checked_plan(network, request, answer)

    def upgrade(network: Network) -> Mapping[int, int]:
        with _as_policy_error(name):
            return checked_rates(network, own.upgrade(NetworkView(network, built_in, solver)))

    policy = Policy(Path(name).name, decide)
    return policy._replace(upgrade=upgrade) if hasattr(own, "upgrade") else policy


def _from_file(name: str, source: str) -> ModuleType:
    module = ModuleType(f"{__package__}.from_file")
    module.__file__ = name
    sys.modules[module.__name__] = module  # Where dataclasses look for it.
    exec(compile(source, name, "exec"), vars(module))
    return module


def _installed(name: str) -> Callable[[], Any]:
    known = entry_points(group=ENTRY_POINTS)
    if name not in known.names:
        others = "".join(f"{each}, " for each in sorted(known.names))
        raise InputError(f"unknown policy {name!r}; choose {others}{NAMES}; or give a .py file")

    def instance() -> Any:
        found = known[name].load()
        if isinstance(found, ModuleType) and found.__spec__ and found.__spec__.loader:
            found.__spec__.loader.exec_module(fresh := module_from_spec(found.__spec__))
            return fresh
        if isclass(found):
            return found()
        return found if hasattr(found, "decide") else SimpleNamespace(decide=found)

    return instance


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
