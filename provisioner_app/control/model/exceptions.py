"""Why the controller did not do what it was asked.

After these errors, and `InputError`, `PolicyError` or `StoreError`, the change is neither in the
state nor in the store. A switch that failed may keep part of it until it is repaired.

The exception is the store's `TermEndedError`: etcd may have made a write whose answer was lost. The
next leader then has the change, and replays the answer to a retry with the same idempotency key.
"""

from collections.abc import Iterable


class NotFoundError(Exception):
    """No such connection or link, or none that this tenant may see."""


class ForbiddenError(Exception):
    """The caller's token does not allow this. `field` names the field at fault."""

    def __init__(self, message: str, field: str) -> None:
        super().__init__(f"{field}: {message}")
        self.field = field


class UnavailableError(Exception):
    """The change cannot be made now, and may work later (503)."""


class NotInstalledError(UnavailableError):
    """A switch is unreachable or faulty, refused the change, or did not confirm it in time.

    `nodes` are the switches that failed. `connections` did not fit in a switch's tables.
    """

    def __init__(
        self, message: str, nodes: Iterable[str] = (), connections: Iterable[int] = ()
    ) -> None:
        super().__init__(message)
        self.nodes, self.connections = frozenset(nodes), frozenset(connections)


class BusyError(UnavailableError):
    """Too many changes are waiting for their turn."""


class NotLeaderError(UnavailableError):
    """This controller is a standby. `leader` is the leader's URL, if one is known."""

    def __init__(self, leader: str | None) -> None:
        state = f"the leader is {leader}" if leader else "no leader is known"
        super().__init__(f"this controller is a standby, and {state}")
        self.leader = leader
