"""The transfers that have started."""

from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.part import Part


class Transfers(Part):
    def __init__(self) -> None:
        self.started: set[int] = set()
        self.uncounted: set[int] = set()  # Their rate has changed since their progress was counted.

    def add(self, connection: Connection) -> None:
        assert connection.contract.transfer
        self.started.add(connection.id)
        if connection.contract.transfer.rate_bps != connection.rate_bps:
            self.uncounted.add(connection.id)

    def remove(self, connection: Connection) -> None:
        self.started.discard(connection.id)
        self.uncounted.discard(connection.id)
