"""What a policy of your own is given, and gives. See docs/python.md."""

from provisioner_app.core.connection import Connection
from provisioner_app.core.contract import Contract as Request
from provisioner_app.core.plan import Plan
from provisioner_app.core.topology import Path
from provisioner_app.custom.view import NetworkView

__all__ = ["Connection", "NetworkView", "Path", "Plan", "Request"]
