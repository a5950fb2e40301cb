"""A lasting connection to an OVSDB server (RFC 7047), on Open vSwitch's own client library."""

import codecs
import errno
import json
import logging
import os
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import eventlet
from eventlet.event import Event
from eventlet.hubs import trampoline
from eventlet.semaphore import Semaphore
from ovs.jsonrpc import Message
from ovs.stream import Stream

from provisioner_app.core.errors import InputError
from provisioner_app.settings import Settings
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.ovsdb.inventory import MONITORED, Inventory

log = logging.getLogger(__name__)

Operation = dict[str, Any]

_DATABASE = "Open_vSwitch"
_GENERATION = "provisioner-generation"
_RETRY_S = 0.25
_IDLE_S = 5.0


def check_address(address: str, settings: Settings) -> None:
    """Refuse an address that can never work, and hand the library the files for TLS."""
    kind, _, rest = address.partition(":")
    has_port = rest.rpartition(":")[2].isdecimal() and ":" in rest
    if not ((kind == "unix" and rest) or (kind in ("tcp", "ssl") and has_port)):
        raise InputError(
            f"OVSDB address {address!r} is not unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT"
        )
    if kind == "ssl":
        if not settings.switch_tls_cert:
            raise InputError(f"{address} needs SWITCH_TLS_CERT, SWITCH_TLS_KEY and SWITCH_TLS_CA")
        Stream.ssl_set_certificate_file(str(settings.switch_tls_cert))
        Stream.ssl_set_private_key_file(str(settings.switch_tls_key))
        Stream.ssl_set_ca_cert_file(str(settings.switch_tls_ca))


class OvsdbSession:
    """Reconnects by itself, and calls `on_state` when it connects or loses the connection.

    It calls `on_inventory` when the server reports a change in its bridges or interfaces.
    """

    def __init__(
        self,
        address: str,
        timeout_s: float,
        on_state: Callable[[], None] = lambda: None,
        on_inventory: Callable[[], None] = lambda: None,
    ) -> None:
        self.address = address
        self.last_error = "not connected yet"
        self.generation: int | None = None  # Once claimed, every write is conditional on it.
        self._timeout_s, self._on_state = timeout_s, on_state
        self.inventory, self._on_inventory = Inventory(), on_inventory
        self._monitor_id = None
        self._stream: Any = None
        self._reader: Any = None
        self._sending = Semaphore()
        self._waiting: dict[int, Event] = {}

    @property
    def connected(self) -> bool:
        return self._stream is not None

    def read(self, operations: Sequence[Operation]) -> list[list[dict[str, Any]]]:
        """The rows of each select."""
        return [result["rows"] for result in self._transact(operations)]

    def write(self, operations: Sequence[Operation], confirm: bool = True) -> list[dict[str, Any]]:
        """Commit in one transaction and, to `confirm`, wait until ovs-vswitchd has applied it."""
        fence = [] if self.generation is None else [_require_generation(self.generation)]
        announce = [
            _on_root("mutate", mutations=[["next_cfg", "+=", 1]]),
            _on_root("select", columns=["next_cfg"]),
        ]
        results = self._transact([*fence, *operations, *announce])
        if confirm:
            applied = ["cur_cfg", ">=", results[-1]["rows"][0]["next_cfg"]]
            # The server gives up before we do, which tells a slow switch from a dead database.
            self._transact([_wait_until(applied, round(self._timeout_s * 800))])
        return results[len(fence) : -len(announce)]

    def claim(self, generation: int, still_leading: Callable[[], bool]) -> None:
        """Shut earlier leaders out. Roles do this for OpenFlow; OVSDB has no such thing.

        Leadership is checked between the read and a write that is conditional on what was read,
        so a leader paused at any point cannot undo its successor's claim.
        """
        ids = self.read([_on_root("select", columns=["external_ids"])])[0][0]["external_ids"]
        if not still_leading():
            raise SwitchError("this controller no longer leads")
        mutations = [
            ["external_ids", "delete", ["set", [_GENERATION]]],
            ["external_ids", "insert", ["map", [[_GENERATION, str(generation)]]]],
        ]
        self._transact(
            [_wait_until(["external_ids", "==", ids]), _on_root("mutate", mutations=mutations)]
        )
        self.generation = generation

    def run(self) -> NoReturn:
        while True:
            try:
                self._serve()
            except (OSError, ValueError, SwitchError) as error:
                if str(error) != self.last_error:
                    log.warning("OVSDB %s: %s", self.address, error)
                self.last_error = str(error)
            eventlet.sleep(_RETRY_S)

    def _serve(self) -> None:
        stream = self._connect()
        self._stream, self._reader, self.last_error = stream, eventlet.getcurrent(), ""
        try:
            # The monitor goes first, so the inventory is complete before any transaction is
            # answered.
            columns = {table: {"columns": names} for table, names in MONITORED.items()}
            monitor = Message.create_request("monitor", [_DATABASE, None, columns])
            self._monitor_id = monitor.id
            self._send(monitor)
            self._on_state()
            self._receive(stream)
        finally:
            self._stream = None
            for event in self._waiting.values():
                if not event.ready():
                    event.send(None)
            stream.close()
            self._on_state()

    def _connect(self) -> Any:
        for address in _resolved(self.address):
            failure, stream = Stream.open_block(Stream.open(address), self._timeout_s * 1000)
            if not failure:
                return stream
        raise SwitchError(f"cannot connect: {os.strerror(failure)}")

    def _receive(self, stream: Any) -> NoReturn:
        # The library's own parser is pure Python unless built against libopenvswitch, and takes
        # seconds over a table of queues.
        decoder, utf8, text = json.JSONDecoder(), codecs.getincrementaldecoder("utf-8")(), ""
        probing = False
        while True:
            failure, data = stream.recv(1 << 20)
            if failure == errno.EAGAIN:
                with suppress(json.JSONDecodeError):  # The rest of the message is on its way.
                    while text.endswith("}"):
                        document, end = decoder.raw_decode(text)
                        text = text[end:].lstrip()
                        self._dispatch(Message.from_json(document))
                probing = self._await_data(stream, probing)
            elif failure or not data:
                raise SwitchError(f"connection lost: {os.strerror(failure or errno.ECONNRESET)}")
            else:
                text, probing = text + utf8.decode(data), False

    def _await_data(self, stream: Any, probing: bool) -> bool:
        """Returns whether the server was silent, and has been asked for a sign of life."""
        try:
            trampoline(stream.socket.fileno(), read=True, timeout=max(_IDLE_S, self._timeout_s))
        except eventlet.Timeout:
            if probing:
                raise SwitchError("no answer to an echo") from None
            self._send(Message.create_request("echo", []))
            return True
        return probing

    def _dispatch(self, message: Any) -> None:
        if isinstance(message, str):
            raise SwitchError(f"not JSON-RPC: {message}")
        if message.type == Message.T_REQUEST and message.method == "echo":
            self._send(Message.create_reply(message.params, message.id))
        elif message.type == Message.T_NOTIFY and message.method == "update":
            self.inventory.update(message.params[1], is_initial=False)
            self._on_inventory()
        elif message.id == self._monitor_id:
            if message.error:
                raise SwitchError(f"it is not an Open vSwitch database: {message.error}")
            self.inventory.update(message.result, is_initial=True)
            self._on_inventory()
        elif event := self._waiting.get(message.id):
            event.send(message)

    def _send(self, message: Any) -> None:
        text = json.dumps(message.to_json(), check_circular=False, separators=(",", ":"))
        data, stream = text.encode(), self._stream
        with self._sending:
            while data:
                if stream is None or stream is not self._stream:
                    raise SwitchError(f"OVSDB {self.address} is not connected")
                sent = stream.send(data)
                if sent == -errno.EAGAIN:
                    # Poll, since the reader is already waiting on this socket in eventlet's hub.
                    eventlet.sleep(0.001)
                elif sent < 0:
                    raise SwitchError(f"OVSDB {self.address}: {os.strerror(-sent)}")
                else:
                    data = data[sent:]

    def _transact(self, operations: Sequence[Operation]) -> list[dict[str, Any]]:
        request = Message.create_request("transact", [_DATABASE, *operations])
        self._waiting[request.id] = answered = Event()
        try:
            with eventlet.Timeout(self._timeout_s, False):
                self._send(request)
                answered.wait()
        finally:
            del self._waiting[request.id]
        if not answered.ready():
            silent = SwitchError(f"no answer from OVSDB {self.address} in {self._timeout_s:g} s")
            # What the server has applied is unknown. Reconnect, which leads to a repair.
            if self.connected:
                eventlet.kill(self._reader, silent)
            raise silent
        reply = answered.wait()
        if reply is None:
            raise SwitchError(f"the connection to OVSDB {self.address} was lost")
        results: list[dict[str, Any]] = [reply.error] if reply.error else reply.result
        _raise_first_error(operations, results)
        return results


def _resolved(address: str) -> list[str]:
    """Resolve a host name, which the library cannot. This is done at each try, as it may change."""
    kind, _, rest = address.partition(":")
    if kind == "unix":
        return [address]
    host, _, port = rest.rpartition(":")
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise SwitchError(f"cannot find the address of {host}") from None
    hosts = dict.fromkeys(str(each[4][0]) for each in found)
    return [f"{kind}:[{each}]:{port}" if ":" in each else f"{kind}:{each}:{port}" for each in hosts]


def _raise_first_error(operations: Sequence[Operation], results: list[Any]) -> None:
    for number, result in enumerate(results):
        if isinstance(result, dict) and "error" not in result:
            continue
        operation = operations[number] if number < len(operations) else {}
        if operation.get("op") == "wait" and operation["timeout"]:
            raise SwitchError("ovs-vswitchd did not apply the change in time")
        if operation.get("op") == "wait":
            raise SwitchError("another controller has claimed its database")
        raise SwitchError(f"OVSDB refused: {result}")


def _on_root(op: str, **members: object) -> Operation:
    return {"op": op, "table": "Open_vSwitch", "where": [], **members}


def _wait_until(condition: list[Any], timeout_ms: int = 0) -> Operation:
    """Fails the transaction unless the root row meets the condition in time."""
    return _on_root(
        "wait", where=[condition], columns=["_uuid"], until="!=", rows=[], timeout=timeout_ms
    )


def _require_generation(generation: int) -> Operation:
    return _wait_until(["external_ids", "includes", ["map", [[_GENERATION, str(generation)]]]])
