"""A policy's parameters, which follow its name, as in `mine.py:margin=2:strict=true`."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

from provisioner_app.core.errors import InputError

Function = Callable[..., Any]

_BEFORE_PARAMETER = re.compile(r":(?=[^\W\d]\w*=)")
_GIVEN_BY_POSITION = {"decide": 2, "upgrade": 1}


def split_parameters(text: str) -> tuple[str, dict[str, Any]]:
    """The policy's name and its parameters. A value is a number, true, false, or else text.

    >>> split_parameters("mine.py:margin=1.5:k=3:strict=false:until=18:00")
    ('mine.py', {'margin': 1.5, 'k': 3, 'strict': False, 'until': '18:00'})
    """
    name, *given = _BEFORE_PARAMETER.split(text)
    with suppress(OSError):
        if given and Path(text).expanduser().is_file():
            return text, {}
    parameters = {}
    for key, _, value in (each.partition("=") for each in given):
        if key in parameters:
            raise InputError(f"policy {name}: the parameter {key} is given twice")
        parameters[key] = _value(value)
    return name, parameters


def _value(text: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def with_parameters(
    name: str, functions: Mapping[str, Function], parameters: Mapping[str, Any]
) -> dict[str, Function]:
    """`decide` and `upgrade`, each with those of the parameters that it takes."""
    bound: dict[str, Function] = {}
    unused, offered = set(parameters), []
    for role, function in functions.items():
        arguments = list(signature(function).parameters.values()) if parameters else []
        own = arguments[_GIVEN_BY_POSITION[role] :]
        names = [x.name for x in own if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in arguments)
        taken = {key: value for key, value in parameters.items() if takes_any or key in names}
        bound[role] = partial(function, **taken)
        unused -= taken.keys()
        offered += names
    if unused:
        known = ", ".join(dict.fromkeys(offered)) or "none"
        raise InputError(f"policy {name}: it has no parameter {min(unused)}; it takes {known}")
    return bound
