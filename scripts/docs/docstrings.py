"""The Python reference, as plain Markdown, so that it also reads well in the repository."""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

from provisioner_app import client
from provisioner_app.custom import NetworkView
from provisioner_app.simulator import simulate

_LINE = 88


def python_reference() -> dict[str, str]:
    exported = (getattr(client, name) for name in client.__all__)
    errors = [each for each in exported if issubclass(each, Exception)]
    errors.sort(key=lambda each: each is not client.ClientError)
    parts = {
        "policy_api": _class(NetworkView, "network"),
        "simulator_api": _function("###", "simulate", simulate),
        "client_api": [
            *_class(client.Client, "client", is_made_by_users=True),
            *(part for error in errors for part in _class(error, "error")),
        ],
    }
    return {name: "\n\n".join(paragraphs) for name, paragraphs in parts.items()}


def _class(kind: Any, instance: str, is_made_by_users: bool = False) -> Iterator[str]:
    yield f"### `{kind.__name__}`"
    if is_made_by_users:
        yield _signature(kind.__name__, kind.__init__).replace(" -> None", "")
    yield from _paragraphs(kind)
    for name, member in vars(kind).items():
        if not name.startswith("_"):
            yield from _function("####", f"{instance}.{name}", member)


def _function(level: str, name: str, member: Any) -> Iterator[str]:
    yield f"{level} `{name}`"
    if isinstance(member, property):
        assert member.fget
        yield f"```python\n{name}: {_definition(member.fget)[1]}\n```"
    else:
        yield _signature(name, member)
    yield from _paragraphs(member)


def _definition(function: Callable[..., Any]) -> tuple[list[str], str]:
    """A function's parameters and its return type, as its source has them."""
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert isinstance(node, ast.FunctionDef) and node.returns
    parameters = re.split(r", (?![^\[]*\])", ast.unparse(node.args))
    spaced = [each.replace("=", " = ") for each in parameters if each != "self"]
    return spaced, ast.unparse(node.returns)


def _signature(name: str, function: Callable[..., Any]) -> str:
    parameters, result = _definition(function)
    text = f"{name}({', '.join(parameters)}) -> {result}"
    if len(text) > _LINE:
        text = "\n".join([f"{name}(", *(f"    {each}," for each in parameters), f") -> {result}"])
    return f"```python\n{text}\n```"


def _paragraphs(documented: Any) -> Iterator[str]:
    text = inspect.getdoc(documented)
    assert text, f"{documented} is public, so it needs a docstring"
    for paragraph in text.split("\n\n"):
        yield f"```pycon\n{paragraph}\n```" if paragraph.startswith(">>>") else paragraph
