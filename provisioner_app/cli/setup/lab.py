"""`provisioner lab`: virtual switches and hosts, with a controller."""

import contextlib
import os
import signal
import time
from collections.abc import Iterator
from ipaddress import ip_address
from typing import TYPE_CHECKING, NoReturn

import click

from mininet_topos.machine import LabError, check_linux, check_machine, check_root, inside
from provisioner_app.cli.common.output import json_option, print_json, tell
from provisioner_app.cli.common.unit_options import capacity_unit_option
from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.values.rates import parse_rate

if TYPE_CHECKING:
    from mininet_topos.lab import Lab
    from provisioner_app.core.graph.topology import Topology


_port_option = click.option("--port", metavar="NAME", help="The host on this port of the node.")


class _Stopped(BaseException):
    """A signal asked the lab to stop."""


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except LabError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Group)
def lab() -> None:
    """Run Mininet switches, hosts and a controller. It needs Linux and root."""


@lab.command()
@click.option("--topology", metavar="FILE", help="A topology file.  [default: usnet]")
@click.option("--capacity", metavar="RATE", help="For links to which the file gives none.")
@capacity_unit_option
@click.option("--delays", is_flag=True, help="Delay the frames on each link by its `delay_ms`.")
@click.option("--demo", is_flag=True, help="Show a crunch, then keep requests and traffic coming.")
@click.option("--no-controller", is_flag=True, help="Leave it to you to start the controller.")
@click.option(
    "--extra-controller",
    metavar="HOST:PORT",
    multiple=True,
    help="Also connect the switches to this OpenFlow address, such as a standby's.",
)
@click.option(
    "--no-classifier",
    is_flag=True,
    help="Let packets bypass their queues on the userspace datapath, to see that reported.",
)
def up(
    topology: str | None,
    capacity: str | None,
    capacity_unit: str | None,
    delays: bool,
    demo: bool,
    no_controller: bool,
    extra_controller: tuple[str, ...],
    no_classifier: bool,
) -> None:
    """Run the lab in the foreground, until Ctrl-C.

    PROVISIONER_* variables in the environment are passed on to the controller.
    """
    if demo and no_controller:
        raise click.UsageError("--demo needs the lab's controller")
    check_machine()
    # These are imported late because they are slow to load, and some exist only on Linux.
    from mininet_topos.lab import Lab, lab_settings, openflow_address
    from mininet_topos.topo import NetworkTopo

    settings = lab_settings()
    controllers = [openflow_address(settings), *map(_parse_address, extra_controller)]
    unit = capacity_unit or settings.capacity_unit
    read = _read(topology or settings.topology, capacity or settings.capacity, unit)
    topo = NetworkTopo(read, delays=delays)
    network = Lab(topo, not no_controller, controllers, classifier=not no_classifier)
    with _until_a_signal():
        try:
            _run(network, demo)
        finally:
            network.stop()


@lab.command("exec", context_settings={"allow_interspersed_args": False})
@click.argument("node")
@_port_option
@click.argument("command", nargs=-1, required=True)
def execute(node: str, port: str | None, command: tuple[str, ...]) -> NoReturn:
    """Run a command on a node's host, and exit with its exit code.

    \b
    Examples:
      provisioner lab exec 1 -- ping 10.0.2.1
      provisioner lab exec Oslo --port acme -- ip address
    """
    # After NODE, every option belongs to the command, except --port.
    if command[0].startswith("--port="):
        port, command = command[0].removeprefix("--port="), command[1:]
    elif command[0] == "--port" and command[1:]:
        port, command = command[1], command[2:]
    command = command[1:] if command[:1] == ("--",) else command
    if not command:
        raise click.UsageError("Missing argument 'COMMAND...'.")
    check_root()
    from mininet_topos.folder import find_host

    pid = find_host(node, port).pid
    # Python ignores SIGPIPE, and the command would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execvp("mnexec", inside(pid, "env", "--", *command))


@lab.command()
@click.argument("node")
@_port_option
@click.option("-6", "--ipv6", is_flag=True, help="Its IPv6 address.")
@json_option
def address(node: str, port: str | None, ipv6: bool, as_json: bool) -> None:
    """Print the IP address of a node's host."""
    check_linux()
    from mininet_topos.folder import find_host

    addresses = find_host(node, port).addresses
    found = next((each for each in addresses if ":" in each or not ipv6), None)
    if found is None:
        raise InputError("its port has no IPv6 prefix", "--ipv6")
    if as_json:
        print_json({"node": node, "address": found})
    else:
        click.echo(found)


def _parse_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    with contextlib.suppress(ValueError):
        if 0 < int(port) < 65536:
            return str(ip_address(host.strip("[]"))), int(port)
    raise InputError(f"{text!r} is not IP:PORT, such as 127.0.0.1:6654", "--extra-controller")


@contextlib.contextmanager
def _until_a_signal() -> Iterator[None]:
    from provisioner_app.classifier.service import STOP_SIGNALS

    def stop(*_: object) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        raise _Stopped

    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # Honour nohup.
            signal.signal(number, stop)
    with contextlib.suppress(_Stopped):
        yield


def _read(source: str, capacity: str | int | None, unit: str | None) -> "Topology":
    from provisioner_app.formats.topology import read_topology

    with within("--capacity"):
        capacity_bps = None if capacity is None else parse_rate(capacity)
    read = read_topology(source, capacity_bps, unit)
    for warning in read.warnings:
        tell(f"Note: {warning}")
    return read.topology


def _run(network: "Lab", with_demo: bool) -> NoReturn:
    click.echo(f"Starting {len(network.topo.switches())} switches, each with a host...")
    network.start()
    datapath = {"kernel": "kernel", "user": "userspace"}[network.datapath]
    scale = network.settings.rate_scale
    click.echo(f"The lab is ready, on the {datapath} datapath, with rates scaled by {scale:g}.")
    click.echo(f"Logs and Open vSwitch's sockets are in {network.folder.path}. Ctrl-C stops it.")
    demo_steps = _show_demo(network) if with_demo else iter(())
    if network.provisioner:
        click.echo(f"The controller's page: {network.url}/")
    else:
        click.echo(f"Now run: ryu-manager --config-file {network.config_file} provisioner_app")
    while True:
        time.sleep(0.2)
        for daemon in network.restart_stopped():
            click.echo(f"{daemon.name} stopped, and was started again; see {daemon.log}")
        next(demo_steps, None)


def _show_demo(network: "Lab") -> Iterator[None]:
    from provisioner_app.cli.setup.lab_demo import Demo

    demo = Demo(network)
    demo.show_a_crunch()
    demo.suggest()
    return demo.keep_busy()
