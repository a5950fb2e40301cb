"""The `ryu-manager` command: the framework's own, with what it needs to run on today's Python."""

import gc
import importlib
import sys
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.switches.openflow import framework

OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main() -> int:
    # This comes first, because it speeds the imports up.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    # eventlet announces its own retirement on import; the framework has no other hub to offer.
    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    warnings.filterwarnings("ignore", module=r"dns\.")  # These warn of ciphers that we do not use.
    import eventlet

    eventlet.monkey_patch()  # Before anything can make a lock or a socket.
    manager = framework.module("cmd.manager")
    _prefer_packages_to_folders()
    if hasattr(manager, "wsgi"):  # os-ken has no web server.
        _explain_web_server_failure(manager.wsgi)
    oslo = importlib.import_module("oslo_config.cfg")
    _read_config_however_saved(oslo)
    try:
        manager.main()
    except (oslo.ConfigFilesNotFoundError, oslo.ConfigFileParseError, InputError) as error:
        print(f"ryu-manager: cannot read the config file: {error}", file=sys.stderr)
        return 2
    return 0


def _read_config_however_saved(oslo: Any) -> None:
    """Let the manager read any config file that we can. Its parser refuses UTF-16 and indents."""
    from provisioner_app.formats.config_file import without_our_section
    from provisioner_app.formats.files.text import read_text

    def parse(parser: Any) -> None:
        path = Path(parser.filename)
        path.stat()  # The manager tries default files, and expects this error of a missing one.
        oslo.iniparser.BaseParser.parse(parser, without_our_section(read_text(path)))

    oslo.ConfigParser.parse = parse


def _explain_web_server_failure(wsgi: Any) -> None:
    """Ryu's REST apps share a server of their own, whose default port is also ours."""
    start = wsgi.start_service

    def start_or_exit(apps: Any) -> Any:
        try:
            return start(apps)
        except (OSError, OverflowError, UnicodeError) as error:
            cause = (getattr(error, "strerror", None) or str(error)).lower().rstrip(".")
            print(
                f"ryu-manager: Ryu's REST apps cannot listen on {wsgi.CONF.wsapi_host}:"
                f"{wsgi.CONF.wsapi_port}: {cause}. They need an address apart from Provisioner's"
                " LISTEN: choose it with --wsapi-port and --wsapi-host",
                file=sys.stderr,
            )
            raise SystemExit(2) from None

    wsgi.start_service = start_or_exit


def _prefer_packages_to_folders() -> None:
    """In a checkout `provisioner_app` is also a folder, which the manager would run as a file."""
    utils = framework.module("utils")
    by_name_or_file = utils.import_module

    def import_app(name: str) -> ModuleType:
        load = importlib.import_module if Path(name).is_dir() else by_name_or_file
        app: ModuleType = load(name)
        return app

    utils.import_module = import_app


if __name__ == "__main__":
    sys.exit(main())
