"""Provisioner: serve connection requests that do not fit by throttling the cheapest live ones.

`ryu-manager provisioner_app` looks for an app class among this module's members. The class is
imported on demand, so that the method and the simulator load without Ryu.
"""

import sys

__version__ = "0.1.0"

_APP_CLASS = "Provisioner"


def __dir__() -> list[str]:
    under_manager = (
        "ryu.base.app_manager" in sys.modules or "os_ken.base.app_manager" in sys.modules
    )
    return [*globals(), *([_APP_CLASS] if under_manager else [])]


def __getattr__(name: str) -> type:
    if name != _APP_CLASS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from provisioner_app.app import Provisioner

    return Provisioner
