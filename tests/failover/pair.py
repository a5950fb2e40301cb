"""Two controllers on three etcd members and real switches, and clients that keep them busy."""

import itertools
import socket
import struct
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import requests

from provisioner_app.store import EtcdAccess
from provisioner_app.store.export import read_store
from tests.support.etcd import Etcd
from tests.support.lab import Lab
from tests.support.waiting import wait_for

_NUMBERS = itertools.count(10_000)  # For ports and Idempotency-Keys, which no two clients share.


@contextmanager
def replicated_lab(topology):
    """The lab and its etcd cluster. Sockets made in the block are in the lab's namespace."""
    with ExitStack() as stack:
        lab = stack.enter_context(Lab(topology, controllers=2))
        stack.enter_context(lab.namespace.entered())
        yield lab, stack.enter_context(Etcd(lab.scratch, size=3))


def start_pair(lab, etcd, first=None, second=None, **settings):
    """A leader and its standby. `first` and `second` are settings for one of them alone."""
    settings = {"store": etcd.location("lab")} | settings
    with lab.detached(*lab.topology.nodes):  # See `Lab.start_controller`.
        leader = lab.start_controller(0, wait=False, **settings | (first or {}))
        wait_for(lambda: "elected leader" in leader.log(), "the first election", 120)
        standby = lab.start_controller(1, wait=False, **settings | (second or {}))
        standby.wait_for_answer("/healthz")
    leader.wait_ready()
    wait_until_following(standby, leader)
    wait_until_connected(lab)
    return leader, standby


def wait_until_connected(lab):
    """Asked of the kernel: Open vSwitch updates its own account only every five seconds."""
    command = "ss", "-Htn", "state", "established", "sport = 6653 or sport = 6654"
    wait_for(
        lambda: lab.run(*command).stdout.count("\n") >= 2 * len(lab.topology.nodes),
        "both controllers to reach every switch",
        60,
    )


def generation_of(lab, node, offer=None):
    """The OpenFlow generation that a switch knows. `offer` is one to make it learn first."""
    hello, role_request, role_reply, no_change, slave = 0, 24, 25, 0, 3
    role = slave if offer else no_change
    with socket.socket(socket.AF_UNIX) as switch, switch.makefile("rb") as replies:
        switch.settimeout(30)
        switch.connect(str(lab.folder / f"{lab.topo.switch_of(node)}.mgmt"))
        switch.sendall(struct.pack("!BBHI", 4, hello, 8, 0))
        switch.sendall(struct.pack("!BBHII4xQ", 4, role_request, 24, 1, role, offer or 0))
        while True:
            _, kind, length, _ = struct.unpack("!BBHI", replies.read(8))
            body = replies.read(length - 8)
            if kind == role_reply:
                return int.from_bytes(body[8:])


def redirect_of(controller):
    """Where a controller sends writers, if anywhere."""
    with suppress(requests.RequestException):
        answer = controller.delete("/v1/connections/999999", allow_redirects=False, timeout=5)
        if answer.status_code == 307:
            return answer.headers["Location"].removesuffix("/v1/connections/999999")
    return None


def wait_until_following(standby, leader):
    wait_for(lambda: redirect_of(standby) == leader.url, "the standby to name the leader", 120)


def stored(etcd, first=None):
    return read_store(etcd.location("lab", first), EtcdAccess())


class Try(NamedTuple):
    url: str | None  # Of the controller that answered.
    status: int | None
    sent: float
    answered: float


class Clients:
    """Each asks for connections, and repeats a request with its Idempotency-Key until it is served.

    Every second connection is then released, with the same persistence.
    """

    def __init__(self, controllers, source, destination, count=6, timeout=30):
        self.held, self.tries = {}, []
        self._controllers, self._timeout = controllers, timeout
        self._ends = {"source": source, "destination": destination}
        self._numbers = itertools.islice(_NUMBERS, 3000)
        self._stopping = threading.Event()
        self._failures = []
        self._threads = [threading.Thread(target=self._run, daemon=True) for _ in range(count)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        assert not self._failures

    def wait_for_more(self, count=6):
        """Wait until so many connections, asked for after this call, have been made."""
        since = time.monotonic()

        def enough():
            assert not self._failures
            return sum(t.status == 201 and t.sent > since for t in self.tries) >= count

        wait_for(enough, "more connections", 90)

    def _run(self):
        try:
            while not self._stopping.wait(0.02) and (number := next(self._numbers, 0)):
                self._connect(number)
        except Exception as error:
            self._failures.append(error)

    def _connect(self, number):
        name, match = f"load-{number}", {"protocol": "tcp", "port": number}
        asked = self._ends | {"name": name, "bandwidth": "12M", "match": match}
        answer = self._insist("POST", "", json=asked, headers={"Idempotency-Key": name})
        assert answer.status_code == 201, answer.text
        if number % 2:
            self.held[answer.json()["id"]] = name
        else:
            answer = self._insist("DELETE", f"/{answer.json()['id']}")
            assert answer.ok or answer.status_code == 404, answer.text

    def _insist(self, method, path, **options):
        for controller in itertools.islice(itertools.cycle(self._controllers), 1200):
            sent, answer = time.monotonic(), None
            with suppress(requests.RequestException):
                answer = controller.request(
                    method, f"/v1/connections{path}", timeout=self._timeout, **options
                )
            if answer is None:
                self.tries.append(Try(None, None, sent, time.monotonic()))
            else:
                url = answer.url.partition("/v1")[0]
                self.tries.append(Try(url, answer.status_code, sent, time.monotonic()))
                if answer.status_code != 503:
                    return answer
            time.sleep(0.05)
        raise AssertionError("no controller served the request")
