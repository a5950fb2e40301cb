"""Everything that a program can depend on, one fact to a line.

At a release, `python -m tests.released.surface` adds the new lines to surface.txt.
"""

import inspect
import json
import re
import tempfile
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import click

from provisioner_app.cli.main import provisioner
from provisioner_app.client import BlockedError, Client
from provisioner_app.client.terms import ChangeTerms, RequestTerms
from provisioner_app.custom import NetworkView
from provisioner_app.custom.loading import ENTRY_POINTS
from provisioner_app.settings import Settings
from provisioner_app.simulation.study import Study
from provisioner_app.simulator import simulate
from tests.support.controller import RunningController

PYTHON_NAMES = """
provisioner_app.core.network:Network
provisioner_app.core.operations:admit
provisioner_app.core.operations:release
provisioner_app.formats.decision:describe
provisioner_app.formats.request:ConnectionRequest
provisioner_app.formats.request:Tariff
provisioner_app.formats.request:Tariff.resolve
provisioner_app.formats.topology:load_topology
provisioner_app.policies:policy_named
provisioner_app.simulator:simulate
mininet_topos.lab:Lab
mininet_topos.lab:Lab.start
mininet_topos.lab:Lab.stop
mininet_topos.topo:NetworkTopo
"""


def surface():
    with (
        tempfile.TemporaryDirectory() as folder,
        RunningController(folder, per_connection_metrics=True) as controller,
    ):
        controller.post(source="1", destination="2", bandwidth="1G").raise_for_status()
        served = [
            *_routes(controller.get("/openapi.json")),
            *_metrics(controller.call("GET", "/metrics").text),
        ]
    python = [*_python(), *_keywords(), *_client_types(), *_results()]
    return {*served, *_commands(provisioner, "provisioner"), *_settings(), *python}


def _routes(document):
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"route {method.upper()} {path}"
            yield f"{route} {operation['operationId']}"
            for each in operation["parameters"]:
                yield from _shape(f"{route} {each['in']} {each['name']}", each["schema"])
            bodies = {"body": operation.get("requestBody", {}), **operation["responses"]}
            for status, body in bodies.items():
                if status.startswith(("2", "b", "409")):
                    yield f"{route} {status}"
                    for media_type, content in body.get("content", {}).items():
                        yield from _shape(f"{route} {status} {media_type}", content["schema"])
    for name, schema in document["components"]["schemas"].items():
        for field, shape in schema["properties"].items():
            yield from _shape(f"field {name}.{field}", shape)
            if name.endswith(("Request", "Patch")) and field not in schema.get("required", ()):
                yield f"field {name}.{field} may be left out"


def _shape(place, schema):
    for option in schema.get("anyOf", [schema]):
        if "items" in option:
            yield from _shape(f"{place} of", option["items"])
        kinds = option.get("enum") or [option.get("$ref", "").split("/")[-1] or option.get("type")]
        yield from (f"{place} {kind}" for kind in kinds)


def _metrics(text):
    for name, kind in re.findall(r"^# TYPE (provisioner_\S+) (\S+)", text, re.MULTILINE):
        yield f"metric {name} {kind}"
    for name, labels in re.findall(r"^(provisioner_\w+)\{(.*)\}", text, re.MULTILINE):
        yield f"metric {name} by {','.join(re.findall(r'([a-z_]+)=', labels))}"


def _commands(command, name):
    yield f"command {name}"
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for position, each in enumerate(arguments):
        yield f"command {name} argument {position} {each.name}"
    for each in command.params:
        for flag in (*each.opts, *each.secondary_opts) if each not in arguments else ():
            yield f"command {name} {flag}"
            yield from (f"command {name} {flag} {x}" for x in getattr(each.type, "choices", ()))
            if each.envvar:
                yield f"command {name} {flag} from {each.envvar}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from _commands(command.get_command(context, child), f"{name} {child}")


def _settings():
    for name, default in Settings().model_dump(mode="json").items():
        yield f"setting {name.upper()} {json.dumps(default)}"


def _python():
    for package in ("provisioner_app.client", "provisioner_app.custom"):
        yield from (f"python {package}:{name}" for name in import_module(package).__all__)
    methods = [
        f"{module}:{kind.__name__}.{name}"
        for module, kind in (
            ("provisioner_app.client", Client),
            ("provisioner_app.custom", NetworkView),
        )
        for name, member in vars(kind).items()
        if inspect.isfunction(member) and (name[0] != "_" or (kind, name) == (Client, "__init__"))
    ]
    for name in [*PYTHON_NAMES.split(), *methods]:
        module, _, attributes = name.partition(":")
        found = import_module(module)
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
        yield f"python {name}"
        for position, each in enumerate(inspect.signature(found).parameters.values()):
            by = "keyword" if each.kind is each.KEYWORD_ONLY else position
            yield f"python {name} {by} {each.name}"
            if each.default is not each.empty:
                yield f"python {name} {each.name} may be left out"


def _keywords():
    """Those that go into a `**` parameter, and so are not in a signature."""
    for function, names in {
        "simulator:simulate": [each.name for each in fields(Study) if each.name != "warnings"],
        "client:Client.request": RequestTerms.__annotations__,
        "client:Client.change": ChangeTerms.__annotations__,
    }.items():
        yield from (f"python provisioner_app.{function} keyword {name}" for name in names)
    yield f"python entry points {ENTRY_POINTS}"


def _client_types():
    """The keys of the client's answers, and which errors a caller can catch as which."""
    client = import_module("provisioner_app.client")
    for name in client.__all__:
        kind, place = getattr(client, name), f"python provisioner_app.client:{name}"
        if issubclass(kind, Exception):
            yield from (f"{place} is {base.__name__}" for base in kind.__mro__[1:-3])
        else:
            yield from (f"{place} has {key}" for key in getattr(kind, "__annotations__", ()))


def _results():
    """The attributes of what the public functions give back."""
    from provisioner_app.core.ledger.network import Network
    from provisioner_app.core.operations import admit
    from provisioner_app.formats.request import ConnectionRequest, Tariff
    from provisioner_app.formats.topology import load_topology
    from provisioner_app.policies import policy_named

    network, policy = Network(load_topology("usnet")), policy_named("provisioner")
    asked = ConnectionRequest(source="1", destination="9", bandwidth="4G")
    request = Tariff(network.routes).resolve(asked)
    plan = admit(network, policy, 1, request)
    results = {"network": network, "policy": policy, "request": request, "plan": plan}
    results |= {"connection": network.connections[1], "path": plan.path, "view": NetworkView}
    for name, value in results.items():
        yield from (f"attribute {name}.{each}" for each in dir(value) if each[0] != "_")
    documented = {
        "link": (network.topology.links[0], "id source target capacity_bps"),
        "revenue": (request.revenue, "at"),
        "error": (BlockedError("", problem={"decision": {}}), "decision field problem"),
    }
    for name, (value, attributes) in documented.items():
        yield from (f"attribute {name}.{a}" for a in attributes.split() if hasattr(value, a))
    yield from (f"attribute row.{column}" for column in simulate([], days=1, load=0.01)[0])


if __name__ == "__main__":
    released = Path(__file__).with_suffix(".txt")
    earlier = released.read_text().splitlines() if released.exists() else []
    released.write_text("\n".join(sorted({*earlier, *surface()})) + "\n")
