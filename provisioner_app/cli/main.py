"""The entry point. A command's module is imported only when it runs, for a quick start."""

import importlib
import sys

import click

from provisioner_app import __version__
from provisioner_app.cli.common.output import printable
from provisioner_app.core.errors import InputError, PolicyError

# Per section of the help: command -> (module:attribute, summary).
_SECTIONS = {
    "Drive a controller": {
        "request": ("remote.connections:request", "Ask for a connection, or preview one."),
        "list": ("remote.connections:list_connections", "List the connections."),
        "show": ("remote.connections:show", "Show one connection."),
        "change": ("remote.connections:change", "Change a connection or a booking."),
        "release": ("remote.connections:release", "End connections."),
        "availability": (
            "remote.availability:availability",
            "Show the most that can be guaranteed.",
        ),
        "classes": ("remote.classes:classes", "Show the service classes and their prices."),
        "links": ("remote.links:links", "Show the load on each link."),
        "ports": ("remote.links:ports", "Show the load on each named port."),
        "risks": ("remote.risks:risks", "Show what each failure would do now."),
        "drain": ("remote.links:drain", "Take a link out of use, or put it back."),
        "calendar": ("remote.calendar:calendar", "Show what is booked over the coming days."),
        "maintenance": ("remote.maintenance:maintenance", "List, announce or cancel maintenance."),
        "reload": ("remote.reload:reload", "Apply an edited topology, classes or tokens."),
        "decisions": ("remote.decisions:decisions", "Explain recent decisions."),
        "status": ("remote.status:status", "Show crunch, earnings and health."),
        "usage": ("remote.usage:usage", "Show what connections have used, for a bill."),
        "quotas": ("remote.quotas:quotas", "Show how much of their quotas tenants use."),
        "watch": ("remote.watch:watch", "Print what happens to connections, as it happens."),
        "replay": ("remote.replay:replay", "Send a trace to a controller, sped up."),
    },
    "Set up your switches": {
        "discover": ("setup.discover:discover", "Write a topology file from live switches."),
        "classify": ("setup.classify:classify", "Make queues work on the userspace datapath."),
    },
    "Work offline": {
        "decide": ("offline.decide:decide", "Decide one request, from a state file."),
        "check": ("offline.check:check", "Read a topology and say what was done with it."),
        "simulate": ("offline.simulate:simulate", "Compare policies on a scenario or a trace."),
        "plan": ("offline.plan:plan", "Find which links to enlarge, and when."),
        "store": ("offline.store:store", "Export or import a controller's store."),
    },
    "Try it on virtual switches": {
        "lab": ("setup.lab:lab", "Run Mininet switches, hosts and a controller."),
    },
}
_COMMANDS = {name: entry for section in _SECTIONS.values() for name, entry in section.items()}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module, _, attribute = _COMMANDS[cmd_name][0].partition(":")
        command: click.Command = getattr(
            importlib.import_module(f"provisioner_app.cli.{module}"), attribute
        )
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name, summary) for name, (_, summary) in section.items()])


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="provisioner")
def provisioner() -> None:
    """Serve requests that do not fit, by throttling the cheapest live connections.

    The controller itself starts with `ryu-manager provisioner_app`. The manual is in the source's
    folder `docs`, and has a glossary.
    """


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit code: 2, with one line, for bad input."""
    try:
        code = provisioner.main(arguments, "provisioner", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except InputError as error:
        return _fail(str(error), 2)
    except PolicyError as error:
        return _fail(str(error), 1)
    except click.Abort:
        return 130
    return code if isinstance(code, int) else 0


def _fail(message: str, code: int) -> int:
    click.echo(f"provisioner: {printable(' '.join(message.splitlines()))}", err=True)
    return code


if __name__ == "__main__":
    sys.exit(main())
