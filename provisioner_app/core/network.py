"""The path under which `Network` was released. Our own code imports it from `ledger`."""

from provisioner_app.core.ledger.network import Network

__all__ = ["Network"]
