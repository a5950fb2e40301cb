"""Writes the manual's reference tables from the code: `make docs`.

A page asks for a table with the lines `<!-- generated: NAME -->` and `<!-- end -->`.
"""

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
from provisioner_app.formats.topology import load_topology
from provisioner_app.metrics.gauges import Gauges
from provisioner_app.settings import Settings
from provisioner_app.store import open_store

ROOT = Path(__file__).parents[1]
_PLACE = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def pages() -> dict[Path, str]:
    """Each page that has generated tables, as it should be."""
    tables = _tables()
    texts = {page: page.read_text(encoding="utf-8") for page in sorted(ROOT.glob("docs/*.md"))}
    return {
        page: _PLACE.sub(lambda place: f"{place[1]}{tables[place[2]]}\n{place[3]}", text)
        for page, text in texts.items()
        if _PLACE.search(text)
    }


def _tables() -> dict[str, str]:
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
            "alerts": _alerts(),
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


def _alerts() -> str:
    groups = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"]
    by_severity: dict[str, list[str]] = {}
    for rule in (rule for group in groups for rule in group["rules"]):
        named = by_severity.setdefault(rule["labels"]["severity"], [])
        named.append(f"`{rule['alert']}` ({rule['for']})")
    return _table(
        ("Severity", "Alerts, and how long each waits"),
        ((severity, ", ".join(named)) for severity, named in sorted(by_severity.items())),
    )


if __name__ == "__main__":
    for path, content in pages().items():
        path.write_text(content, encoding="utf-8")
