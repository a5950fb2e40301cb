"""The types for writing a policy of your own, and its loading and checks. See docs/python.md."""

from provisioner_app.core.decide.plan import Plan
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.terms.contract import Contract as Request
from provisioner_app.custom.view import NetworkView

__all__ = ["Connection", "NetworkView", "Path", "Plan", "Request"]
