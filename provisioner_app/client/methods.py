"""`Client`, which has a typed method for each operation of the REST API."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from os import PathLike
from typing import Any, Unpack, cast
from urllib.parse import quote

from provisioner_app.client.results import (
    Announcement,
    Availability,
    Calendar,
    Connection,
    DecidedConnection,
    DecisionEntry,
    Event,
    Gap,
    Link,
    Maintenance,
    Overview,
    Port,
    QuotaUse,
    ReloadReport,
    RiskReport,
    Status,
    Topology,
    UsageReport,
)
from provisioner_app.client.terms import ChangeTerms, Rate, RequestTerms, Time
from provisioner_app.client.transport import DEFAULT_URL, Transport

_PAGE = 1000


class Client:
    """Calls the first controller that answers, and follows a standby's redirect to the leader.

    `url` may list several controllers, separated by commas. `ca` is a PEM file to trust in place
    of the system's CAs. `timeout_s` limits the wait for an answer, and for a standby to take over.
    Every failure is a `ClientError`. Only one thread may use a client at a time.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        *,
        ca: str | PathLike[str] | None = None,
        timeout_s: float = 30,
    ) -> None:
        self._transport = Transport(url, token, ca, timeout_s)

    @property
    def url(self) -> str:
        """The controller that answered last."""
        return self._transport.url

    def request(
        self,
        source: str,
        destination: str,
        bandwidth: Rate,
        *,
        dry_run: bool = False,
        idempotency_key: str | None = None,
        **terms: Unpack[RequestTerms],
    ) -> DecidedConnection:
        """Ask for a connection, or raise `BlockedError`. A dry run changes nothing, and has no id.

        The client's own retries never make a second connection. Nor does another call with the
        same `idempotency_key`. An operator may order for a `tenant`. What it will cost is in the
        `quote` of the answer's `decision`.
        """
        body = {"source": source, "destination": destination, "bandwidth": bandwidth, **terms}
        query = {"dry_run": dry_run or None}
        made = self._transport.call("POST", "/v1/connections", body, query, idempotency_key)
        return cast(DecidedConnection, made)

    def change(
        self, connection_id: int, *, dry_run: bool = False, **terms: Unpack[ChangeTerms]
    ) -> DecidedConnection:
        """Change a connection, or raise `BlockedError`. None clears a field."""
        path, query = _path("connections", connection_id), {"dry_run": dry_run or None}
        return cast(DecidedConnection, self._transport.call("PATCH", path, terms, query))

    def release(self, connection_id: int) -> None:
        """End a connection or cancel a booking. Raises `NotFoundError` if it has ended already."""
        self._transport.call("DELETE", _path("connections", connection_id))

    def connection(self, connection_id: int) -> Connection:
        """One connection or booking. Raises `NotFoundError` if it has ended."""
        return cast(Connection, self._get(_path("connections", connection_id)))

    def connections(
        self,
        text: str | None = None,
        *,
        state: str | None = None,
        node: str | None = None,
        link: str | None = None,
        port: str | None = None,
        at_risk: bool = False,
        unprotected: bool = False,
    ) -> list[Connection]:
        """The matching connections, oldest first. `text` searches name, tenant, class and ends."""
        query = {"q": text, "state": state, "node": node, "link": link, "port": port}
        trouble = {"at_risk": at_risk or None, "unprotected": unprotected or None}
        return list(self._pages("connections", query | trouble))

    def decisions(
        self,
        connection_id: int | None = None,
        *,
        crunched: bool | None = None,
        outcome: str | None = None,
        limit: int = 100,
    ) -> list[DecisionEntry]:
        """The latest decisions, newest first. `connection_id` keeps those that affected it."""
        query = {"connection": connection_id, "crunched": crunched, "outcome": outcome}
        return list(islice(self._pages("decisions", query | {"limit": limit}), limit))

    def topology(self) -> Topology:
        """The nodes with their ports, and the links. A tenant sees only the ports it may use."""
        return cast(Topology, self._get("/v1/topology"))

    def links(self) -> list[Link]:
        """Every link, with its state and load. A tenant sees only its own share of the load."""
        return list(self._get("/v1/links")["links"])

    def ports(self) -> list[Port]:
        """The named ports, with their load."""
        return list(self._get("/v1/ports")["ports"])

    def drain(self, link: str, *, undo: bool = False) -> Link:
        """Move connections off a link and keep new ones off, or with `undo` put it back in use.

        A connection that has no other path stays on the link.
        """
        return cast(
            Link, self._transport.call("PATCH", _path("links", link), {"drained": not undo})
        )

    def reload(self, *, dry_run: bool = False, force: bool = False) -> ReloadReport:
        """Have the controller read its topology, classes and tokens again, and apply all or none.

        Raises `ReloadRefusedError` if that would drop connections, unless it is forced.
        """
        query = {"dry_run": dry_run or None, "force": force or None}
        return cast(ReloadReport, self._transport.call("POST", "/v1/reload", None, query))

    def announce_maintenance(
        self,
        *,
        links: Sequence[str] = (),
        nodes: Sequence[str] = (),
        start_at: Time | None = None,
        duration_s: float,
        name: str | None = None,
        dry_run: bool = False,
    ) -> Announcement:
        """Plan a window in which links or nodes may carry nothing. By default it starts now."""
        body = {"links": links, "nodes": nodes, "start_at": start_at, "duration_s": duration_s}
        query = {"dry_run": dry_run or None}
        made = self._transport.call("POST", "/v1/maintenance", body | {"name": name}, query)
        return cast(Announcement, made)

    def maintenance(self) -> list[Maintenance]:
        """The maintenance windows that have not ended, the earliest first."""
        return list(self._get("/v1/maintenance")["maintenance"])

    def cancel_maintenance(self, window_id: int) -> None:
        """Cancel a maintenance window, or end it early."""
        self._transport.call("DELETE", _path("maintenance", window_id))

    def availability(
        self,
        source: str,
        destination: str,
        *,
        start_at: Time | None = None,
        duration_s: float | None = None,
        source_port: str | None = None,
        destination_port: str | None = None,
        max_delay_ms: float | None = None,
    ) -> Availability:
        """The highest rate that can be guaranteed for a term: by default, from now with no end."""
        ends = {"source": source, "destination": destination}
        ports = {"source_port": source_port, "destination_port": destination_port}
        term = {"start_at": start_at, "duration_s": duration_s, "max_delay_ms": max_delay_ms}
        return cast(Availability, self._get("/v1/availability", {**ends, **ports, **term}))

    def calendar(self, link: str, *, limit: int = _PAGE) -> Calendar:
        """What is guaranteed on a link or a named port from now on, in at most `limit` steps.

        A tenant sees only its own connections and bookings in it.
        """
        return cast(Calendar, self._get("/v1/calendar", {"link": link, "limit": limit}))

    def overview(
        self, since: Time | None = None, *, period_s: float = 86_400, periods: int = 7
    ) -> Overview:
        """What is guaranteed on every link in each period, with the maintenance and the risks."""
        query = {"from": since, "period_s": period_s, "periods": periods}
        return cast(Overview, self._get("/v1/calendar/overview", query))

    def risks(
        self,
        name: str | None = None,
        *,
        kind: str | None = None,
        limit: int = _PAGE,
        listed: int = 100,
        wait_s: float = 3,
        resume: bool = False,
    ) -> RiskReport:
        """What the failure of each link, node and risk group would do now, worst first.

        Each list of connections has at most `listed`. The controller works on it for `wait_s`. If
        the answer is then not `complete`, call again with `resume`, or ask for one by `name`.
        """
        query = {"name": name, "kind": kind, "limit": limit, "listed": listed, "wait_s": wait_s}
        return cast(RiskReport, self._get("/v1/risks", query | {"resume": resume or None}))

    def quotas(self, tenant: str | None = None) -> list[QuotaUse]:
        """How much of its quota each tenant uses. A tenant gets only its own."""
        return list(self._get("/v1/quotas", {"tenant": tenant})["quotas"])

    def status(self) -> Status:
        """The caller's quota and the service classes, and for an operator the health and profit."""
        return cast(Status, self._get("/v1/status"))

    def usage(
        self, since: Time | None = None, until: Time | None = None, *, tenant: str | None = None
    ) -> UsageReport:
        """What each connection used between two times, whether it is live or has ended.

        The result's `rows` can be read once. Each has the `connection_id`, `name` and `tenant`, and
        the `revenue` that is owed. Usage from before the result's `complete_from` is not kept.
        Raises `NotFoundError` if there is no such `tenant`.
        """
        query = {"from": since, "to": until, "tenant": tenant}
        first = self._get("/v1/usage", {"limit": _PAGE, **query})
        return UsageReport(self._pages("usage", query, first), first["complete_from"])

    def events(
        self, after: int | None = None, *, on_connected: Callable[[bool], None] = lambda _: None
    ) -> Iterator[Event | Gap]:
        """Every event from this call on, or `after` a sequence number, without end.

        A broken stream resumes where it stopped, as soon as a controller answers.
        `on_connected` is called with True whenever the stream opens, and False when it breaks.
        """
        return self._transport.events(after, on_connected)

    def _get(self, path: str, query: Mapping[str, object] | None = None) -> Any:
        return self._transport.call("GET", path, query=query)

    def _pages(self, kind: str, query: Mapping[str, object], page: Any = None) -> Iterator[Any]:
        """Every item of a paginated list. Pass `page` if the first page is already fetched."""
        path, query = f"/v1/{kind}", {"limit": _PAGE, **query}
        page = page or self._get(path, query)
        yield from page[kind]
        while cursor := page["next_cursor"]:
            page = self._get(path, {**query, "cursor": cursor})
            yield from page[kind]


def _path(kind: str, key: int | str) -> str:
    return f"/v1/{kind}/{quote(str(key), safe='', errors='replace')}"
