"""`provisioner store`: backups, and moving between SQLite and etcd."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from provisioner_app.cli.common.options import together
from provisioner_app.cli.common.output import json_option, print_json, print_paragraph
from provisioner_app.control.etcd_access import etcd_access
from provisioner_app.control.model.dataplane import LinkReport
from provisioner_app.control.model.spans import Span
from provisioner_app.control.state.carried import Carried
from provisioner_app.control.state.state import State
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.carry_over import carried_over
from provisioner_app.core.graph.edit import TopologyEdit
from provisioner_app.core.graph.topology import Topology
from provisioner_app.formats.topology import load_topology
from provisioner_app.formats.values.fields import validate
from provisioner_app.policies import policy_named
from provisioner_app.settings import ENVIRONMENT_PREFIX, Settings, load_settings
from provisioner_app.store.base import Snapshot, StoreError, TermEndedError
from provisioner_app.store.export import fill_store, read_export, read_store, write_export
from provisioner_app.store.sqlite import MEMORY

_shared_options = together(
    click.argument("file", type=click.Path(path_type=Path)),
    click.option(
        "--store",
        "location",
        metavar="STORE",
        help="A SQLite path or etcd://HOST:PORT/PREFIX.  [default: the STORE setting]",
    ),
    click.option(
        "--config-file",
        "config_files",
        multiple=True,
        type=click.Path(path_type=Path),
        help="The controller's settings file. PROVISIONER_* variables are read too.",
    ),
    json_option,
)


@click.group()
def store() -> None:
    """Export or import a controller's store: connections, earnings, usage and history."""


@store.command()
@_shared_options
def export(file: Path, location: str | None, config_files: list[Path], as_json: bool) -> None:
    """Write the whole store to FILE. The controller may keep running."""
    settings = _settings(config_files, location)
    with _as_command_error():
        snapshot = read_store(settings.store, etcd_access(settings))
    write_export(file, snapshot)
    _summarise(snapshot, f"Exported {settings.store} to {file}", as_json)


@store.command("import")
@_shared_options
@click.option("--replace", is_flag=True, help="Discard what the store holds now.")
@click.option(
    "--topology",
    metavar="FILE",
    help="The topology that the connections must fit.  [default: the TOPOLOGY setting]",
)
def import_(
    file: Path,
    location: str | None,
    config_files: list[Path],
    as_json: bool,
    replace: bool,
    topology: str | None,
) -> None:
    """Fill a store from FILE, wholly or not at all. No controller may be using it."""
    settings = _settings(config_files, location)
    with _as_command_error():
        snapshot = read_export(file)
        _check_that_a_controller_would_start(snapshot, topology, settings)
        _check_usage(snapshot)
        fill_store(settings.store, etcd_access(settings), snapshot, replace)
    _summarise(snapshot, f"Imported {file} into {settings.store}", as_json)


def _check_that_a_controller_would_start(
    snapshot: Snapshot, topology: str | None, settings: Settings
) -> None:
    try:
        named = load_topology(
            topology or settings.topology, settings.capacity, settings.capacity_unit
        )
        (state := State(named, settings.vlans)).load(snapshot)
        if state.applied.digests and (topology or "topology" in settings.model_fields_set):
            _check_the_edit(state, named)
    except StoreError as error:
        cause = str(error).partition(". The store is unchanged")[0]
        raise InputError(
            f"nothing was imported: {cause}. It was checked against the topology "
            f"{topology or settings.topology}; --topology names another"
        ) from None


def _check_the_edit(state: State, named: Topology) -> None:
    """The store has a network of its own, and a start would reload the named one."""
    edit = TopologyEdit(state.topology, carried_over(state.topology, named, state.uses(), {}))
    carried = Carried(edit, state.vlans.range, dry_run=True)
    carried.catch_up(state.records)
    carried.for_draft.carry_on_from(state, edit, LinkReport(), now := state.clock())
    carried.for_draft.network.now = now
    _, dropped = carried.refit(policy_named("provisioner"), may_move_back=False)
    for key, why in dropped.items():
        raise StoreError(f"the stored connection {key} does not fit the topology: {why}")


def _check_usage(snapshot: Snapshot) -> None:
    """Check usage now: a controller reads it only on request, which may be months later."""
    for key, document in snapshot["usage"].items():
        try:
            if validate(Span, document).key != key:
                raise InputError("its key is another record's")
        except InputError as error:
            damage = f"the usage record {key!r} is damaged: {error}"
            raise InputError(f"nothing was imported: {damage}") from None


def _settings(config_files: list[Path], location: str | None) -> Settings:
    if location == "":  # Probably a script's unset variable, so do not use the default store.
        raise InputError("it is empty", "--store")
    chosen = {f"{ENVIRONMENT_PREFIX}STORE": location} if location else {}
    settings = load_settings(config_files, os.environ | chosen)
    if settings.store == MEMORY:
        raise InputError(f"a {MEMORY} store lives only inside its controller")
    return settings


@contextmanager
def _as_command_error() -> Iterator[None]:
    try:
        yield
    except TermEndedError as error:
        raise click.ClickException(
            f"the import was cut off ({error}). The store holds all of the file or none of it;"
            " run it again with --replace"
        ) from None
    except StoreError as error:
        raise InputError(str(error)) from None


def _summarise(snapshot: Snapshot, done: str, as_json: bool) -> None:
    counts = {
        "connections": len(snapshot["connections"]),
        "decisions": len(snapshot["decisions"]),
        "idempotency_keys": len(snapshot["idempotency"]),
        "usage_records": len(snapshot["usage"]),
    }
    words = ", ".join(
        f"{count:,} {name.replace('_', ' ').removesuffix('s' if count == 1 else '')}"
        for name, count in counts.items()
    )
    if as_json:
        print_json(counts)
    else:
        print_paragraph(f"{done}: {words}.")
