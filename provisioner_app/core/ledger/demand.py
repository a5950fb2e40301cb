"""The latest requests, from which a policy may judge what later requests will be like."""

from collections import deque

from provisioner_app.core.ledger.part import Part
from provisioner_app.core.terms.contract import Contract

RECENT_REQUESTS = 2048


class Demand(Part):
    def __init__(self) -> None:
        self.recent: deque[Contract] = deque(maxlen=RECENT_REQUESTS)  # Served or not, oldest first.
        self.count = 0  # All requests so far, including those no longer in `recent`.

    def add(self, request: Contract) -> None:
        self.recent.append(request)
        self.count += 1

    def forget_since(self, count: int) -> None:
        while self.count > count:
            self.recent.pop()
            self.count -= 1
