"""The manual's reference tables, each under the name by which a page asks for it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import click
import yaml
from flask.testing import FlaskClient

from provisioner_app.api.flask_app import create_app
from provisioner_app.cli.main import _COMMANDS, provisioner
from provisioner_app.control.controller import Controller
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.state.state import State
from provisioner_app.core.terms import order
from provisioner_app.core.terms.field import Kind
from provisioner_app.core.terms.service_class import PAPER_CLASSES
from provisioner_app.formats.topology import load_topology
from provisioner_app.metrics.gauges import Gauges
from provisioner_app.settings import Settings
from provisioner_app.store import open_store

ALERTS = Path(__file__).parents[2] / "deploy/prometheus/alerts.yml"

_CLASS_FIELDS = ("min_share", "price_per_gbit", "hop_exponent", "blocking_share")
# How to write a field's value, where the name of its kind does not say so.
_VALUES = {
    Kind.FLAG: "True or false",
    Kind.DURATION: "Seconds",
    Kind.PORT: "Name",
    Kind.VLAN: "Id or word",
    Kind.MATCH: "Object",
    Kind.PATH: "List of nodes",
    Kind.NODES: "List of nodes",
    Kind.LINKS: "List of links",
    Kind.CURVE: "List of `[rate, revenue]`",
}


def tables() -> dict[str, str]:
    settings = Settings(dataplane="none", per_connection_metrics=True)
    state = State(load_topology(settings.topology), settings.vlans)
    with closing(open_store(":memory:")) as store:
        controller = Controller(settings, state, store, Dataplane())
        controller.lead()
        client = create_app(controller).test_client()
        return {
            "commands": _table(("Command", "What it does"), _commands()),
            "routes": _table(("Operation", "What it does"), _routes(client)),
            "metrics": _table(("Metric and labels", "Meaning"), _metrics(client, controller)),
            "alerts": _table(("Alert", "Severity", "After", "What it says"), _alerts()),
            "fields": _table(("Field", "Value", "Meaning"), _fields()),
            "classes": _table(("Class", *(f"`{name}`" for name in _CLASS_FIELDS)), _classes()),
        }


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def _commands() -> Iterator[tuple[str, str]]:
    context = click.Context(provisioner)
    for name, (_, summary) in _COMMANDS.items():
        command = provisioner.get_command(context, name)
        assert command is not None
        if isinstance(command, click.Group):
            arguments = ["|".join(command.list_commands(context))]
        else:
            arguments = [word for each in command.params for word in each.get_usage_pieces(context)]
        yield f"`{' '.join([name, *arguments])}`", summary


def _routes(client: FlaskClient) -> Iterator[tuple[str, str]]:
    for path, methods in client.get("/openapi.json").get_json()["paths"].items():
        for method, operation in methods.items():
            yield f"`{method.upper()} {path}`", operation["summary"]


def _metrics(client: FlaskClient, controller: Controller) -> Iterator[tuple[str, str]]:
    text = client.get("/metrics").text
    # With no switches, ports or connections, some gauges have no sample to show their labels.
    declared = {each.name: vars(each)["_labelnames"] for each in Gauges(controller).collect()}
    for name, meaning in sorted(re.findall(r"^# HELP (provisioner_\w+) (.*)", text, re.MULTILINE)):
        sample = re.search(rf"^{name}(?:_count)?{{(.*)}}", text, re.MULTILINE)
        labels = re.findall(r'(\w+)="', sample[1]) if sample else declared.get(name, ())
        yield f"`{name}`" + (f" ({', '.join(labels)})" if labels else ""), meaning


def _alerts() -> Iterator[tuple[str, ...]]:
    rules = (
        rule for group in yaml.safe_load(ALERTS.read_text())["groups"] for rule in group["rules"]
    )
    for rule in sorted(rules, key=lambda each: each["labels"]["severity"]):
        meaning = re.sub("{{.*?}}", "…", rule["annotations"]["summary"])
        yield f"`{rule['alert']}`", rule["labels"]["severity"], rule["for"], meaning


def _fields() -> Iterator[tuple[str, ...]]:
    for name, field in order.REQUEST_FIELDS.items():
        value = _VALUES.get(field.kind, field.kind.name.capitalize())
        if field.kind.is_list and field.at_most:
            value += f", up to {field.at_most}"
        yield f"`{name}`", value, field.help


def _classes() -> Iterator[tuple[str, ...]]:
    for name, each in PAPER_CLASSES.items():
        yield f"`{name}`", *(f"{getattr(each, field):.3g}" for field in _CLASS_FIELDS)
