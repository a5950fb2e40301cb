"""Takes our own messages off a switch's socket before the framework reads it.

The framework would parse each one whole and pass it through its event queue. For the thousands
that a batch or a comparison brings, that takes longer than all the rest.
"""

from collections.abc import Callable
from typing import Any

from provisioner_app.switches.openflow.messages import HEADER

_CHUNK_BYTES = 1 << 16


class Tap:
    """Stands in for the socket. A message that `takes` returns true for is not passed on."""

    def __init__(self, connection: Any) -> None:
        self.takes: Callable[[bytes], bool] = lambda _: False
        self._connection, self._partial, self._passed_on = connection, b"", bytearray()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def recv(self, size: int) -> bytes:
        while not self._passed_on and (chunk := self._connection.recv(_CHUNK_BYTES)):
            self._sort(self._partial + chunk)
        data = bytes(self._passed_on[:size])
        del self._passed_on[:size]
        return data

    def _sort(self, data: bytes) -> None:
        start = 0
        while len(data) - start >= HEADER.size:
            end = start + max(HEADER.size, HEADER.unpack_from(data, start)[2])
            if end > len(data):
                break
            if not self.takes(message := data[start:end]):
                self._passed_on += message
            start = end
        self._partial = data[start:]
