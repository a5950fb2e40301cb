"""Why the controller did not do what it was asked. In every case nothing has changed."""

from collections.abc import Iterable


class NotFoundError(Exception):
    """No such connection or link, or none that this tenant may see."""


class ForbiddenError(Exception):
    """This caller may not ask for that. `field` names what it may not set."""

    def __init__(self, message: str, field: str) -> None:
        super().__init__(f"{field}: {message}")
        self.field = field


class UnavailableError(Exception):
    """It could not be done now, and may work later."""


class NotInstalledError(UnavailableError):
    """A switch is away, refused or did not confirm in time.

    `nodes` are the switches that failed, and `connections` those too large for a switch's tables.
    """

    def __init__(
        self, message: str, nodes: Iterable[str] = (), connections: Iterable[int] = ()
    ) -> None:
        super().__init__(message)
        self.nodes, self.connections = frozenset(nodes), frozenset(connections)


class BusyError(UnavailableError):
    """Too many changes are waiting for their turn."""


class NotLeaderError(UnavailableError):
    """This controller is a standby. `leader` is the URL of the one that leads, if any does."""

    def __init__(self, leader: str | None) -> None:
        state = f"the leader is {leader}" if leader else "no leader is known"
        super().__init__(f"this controller is a standby, and {state}")
        self.leader = leader
