"""Takes the replies to our requests off a switch's socket before the framework reads them.

The framework would fully parse each one and pass it through its event queue. A batch or a repair
brings thousands of replies, and that would take longer than all the other work.
"""

from collections.abc import Callable
from typing import Any

from provisioner_app.switches.openflow.messages import HEADER

_CHUNK_BYTES = 1 << 16


class FilteredSocket:
    """Wraps a socket. The framework never sees a message for which `intercept` returns true."""

    def __init__(self, connection: Any) -> None:
        self.intercept: Callable[[bytes], bool] = lambda _: False
        self._connection, self._partial, self._passed_on = connection, b"", bytearray()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def recv(self, size: int) -> bytes:
        while not self._passed_on and (chunk := self._connection.recv(_CHUNK_BYTES)):
            self._filter(self._partial + chunk)
        data = bytes(self._passed_on[:size])
        del self._passed_on[:size]
        return data

    def _filter(self, data: bytes) -> None:
        start = 0
        while len(data) - start >= HEADER.size:
            end = start + max(HEADER.size, HEADER.unpack_from(data, start)[2])
            if end > len(data):
                break
            if not self.intercept(message := data[start:end]):
                self._passed_on += message
            start = end
        self._partial = data[start:]
