"""What the controller needs of the switches. The base class is `DATAPLANE=none`: it has none."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from provisioner_app.control.model.problems import Problem
from provisioner_app.control.model.record import Record
from provisioner_app.store.base import LeaderTerm


class LinkReport(NamedTuple):
    """By link index. An `unreachable` link may carry traffic, but an end cannot be programmed.

    An `unfit` one keeps its connections and takes no more. Nor do two ports get a new one over a
    link that is `too_narrow` for both, by its MTU. The customers' `ports_down` go by their ids.
    """

    down: frozenset[int] = frozenset()
    unreachable: frozenset[int] = frozenset()
    misconfigured: frozenset[int] = frozenset()
    mtu_too_small: Mapping[str, frozenset[int]] = {}
    ports_down: frozenset[str] = frozenset()


class SwitchState(NamedTuple):
    """`ovsdb` is None where none is used. A switch must be `in_step` before it gets a new path."""

    openflow: bool
    ovsdb: bool | None
    in_step: bool


class Dataplane:
    """Keeps the books company without switches: every change is confirmed, no link ever fails."""

    def __init__(self) -> None:
        self.on_change: Callable[[], None] = lambda: None  # Asks the controller to look again.
        self.repairs: Counter[tuple[str, str]] = Counter()  # By (flow|queue|qos|meter, action).
        self.connection_bps: dict[int, int] = {}  # Measured, in the books' scale.
        self.link_bps: dict[int, int] = {}  # Measured in the busier direction, by link index.
        self.enforced: dict[int, bool] = {}  # For the connections whose traffic has shown it.

    def start_leading(self, term: LeaderTerm | None) -> None:
        """Start programming the switches, fenced by this term if there is one."""

    def stop_leading(self) -> None:
        """Stop programming the switches, and leave them as they are."""

    def ready(self) -> bool:
        """Whether the switches have all been compared, or had their time."""
        return True

    def can_route(self) -> bool:
        """Whether they have at least connected, so that paths can be chosen."""
        return True

    def link_states(self) -> LinkReport:
        return LinkReport()

    def switch_states(self) -> dict[str, SwitchState]:
        return {}

    def problems(self) -> list[Problem]:
        return []

    def port_fault(self, port: str) -> str | None:
        """Why a new connection to the port with this id would not work."""
        return None

    def pair_fault(self, one: str, other: str) -> str | None:
        """Why a connection between these two ports would not work, though each is sound."""
        return None

    def link_fault(self, link: int) -> str | None:
        """Why this link is unfit, or too narrow."""
        return None

    def port_number(self, node: str, port: int) -> int:
        """The number that a switch gives a port of the topology; 0 if it is not known."""
        return port

    def due_for_repair(self) -> list[str]:
        """The switches to compare with the books next: few enough not to hold requests up."""
        return []

    def repair(self, nodes: Sequence[str]) -> None:
        """Make these switches what the books say, by difference."""

    @contextmanager
    def changing(
        self, before: Sequence[Record], after: Sequence[Record], busy: bool
    ) -> Iterator[None]:
        """Make, let the caller record the change in the books, then break.

        On entry, throttles and new paths are confirmed, or `NotInstalledError` is raised. On exit,
        old paths go and rates rise, which a `busy` writer does not wait for. After any error the
        switches return to what the books say.
        """
        yield
