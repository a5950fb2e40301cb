"""Building blocks for the options of any command."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import click

from provisioner_app.core.errors import InputError

Decorator = Callable[[Any], Any]


class Parsed(click.ParamType):  # type: ignore[type-arg]  # Older clicks take no argument.
    """A value read by a function that raises `InputError`."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


def together(*options: Decorator) -> Decorator:
    """Several options as one decorator, in the order that the help lists them."""
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)
