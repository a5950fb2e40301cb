"""Loopback ports for the servers that tests start."""

import atexit
import socket
from collections import deque

_MOST_HELD = 100
_held = deque()


def free_port():
    """A port that refuses connections until a server takes it, and that nothing else is given.

    It stays bound here, without listening. The kernel then keeps it from other tests and from
    outgoing connections, also while its server restarts, and SO_REUSEADDR lets the server in.
    """
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    _held.append(holder)
    if len(_held) > _MOST_HELD:
        _held.popleft().close()
    return holder.getsockname()[1]


@atexit.register
def _let_go():
    for holder in _held:
        holder.close()
