"""A running controller's peak memory, start and CPU per request, as connections and nodes grow.

The baseline is the same controller, empty, on USNet. Connections arrive over REST, each with an
Idempotency-Key, and go into a SQLite store, with `DATAPLANE=none`. The largest store is then put
on Open vSwitch bridges.
"""

import random
import statistics
import tempfile
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import psutil
import requests

from provisioner_app.classifier.commands import run
from provisioner_app.formats.topology import load_topology
from tests.support.controller import RunningController
from tests.support.ports import free_port
from tests.support.switch_farm import small_world, switch_farm
from tests.support.waiting import wait_for

TIMED_POSTS = 300


class Trial:
    """One controller, its requests, and the lines printed about it."""

    baseline_mb = 0.0

    def __init__(self, name: str, controller: RunningController) -> None:
        self._name, self._controller = name, controller
        self._nodes = list(load_topology(str(controller.settings["topology"])).nodes)
        self._chance, self._numbers = random.Random(1), count(1)
        self._session = requests.Session()

    def fill(self, sizes: list[int]) -> None:
        self._report("empty", f"started in {self._cpu_s():.1f} s of CPU")
        for made, size in zip([0, *sizes], sizes, strict=False):
            before = self._cpu_s()
            for _ in range(size - made):
                self._post()
            each_ms = (self._cpu_s() - before) / (size - made) * 1000
            self._report(f"{size:,}", f"{each_ms:.1f} ms of CPU a request")
        self._restart()
        self._report("restarted", f"started in {self._cpu_s():.1f} s of CPU")

    def put_on_switches(self) -> None:
        address, settings = f"127.0.0.1:{free_port()}", self._controller.settings
        settings.update(dataplane="openflow", openflow_listen=address)
        with switch_farm(settings["topology"], address):
            self._report("blank switches", f"all programmed after {self._until_in_step():.0f} s")
            self.restart_under_requests()
            times_ms = [self._post() * 1000 for _ in range(TIMED_POSTS)]
            median, worst = statistics.median(times_ms), max(times_ms)
            self._report("serving", f"a POST takes {median:.0f} ms, and {worst:.0f} ms at most")
            log = self._controller.log
            print(f"{log.count('disconnected')} disconnects, {log.count('no answer')} timeouts")
            self._controller.stop()

    def restart_under_requests(self) -> None:
        """A client asks for one connection after another while the switches are being compared."""
        controller, started = self._controller, time.monotonic()
        port = int(controller.settings["openflow_listen"].rpartition(":")[2])

        def all_connected() -> bool:  # By the kernel's account, which is the earliest.
            listing = run("ss", "-Htn", "state", "established", f"sport = {port}")
            return listing.count("\n") >= len(self._nodes)

        self._restart()
        wait_for(all_connected, "the switches to connect", timeout=300, interval=0.05)
        connected = time.monotonic()
        wait_for(self._served, "a 201", timeout=300, interval=0.05)
        first_s, times_s = time.monotonic() - connected, []
        while not controller.all_in_step():
            times_s.append(self._post())
        self._report("restarted on them", f"a 201 {first_s:.1f} s after they had connected")
        meanwhile = f"POSTs took {statistics.median(times_s):.1f} s, and {max(times_s):.1f} at most"
        self._report(
            "comparing", f"done {time.monotonic() - started:.0f} s after the stop; {meanwhile}"
        )

    def _served(self) -> bool:
        with suppress(requests.HTTPError):
            return bool(self._post())
        return False

    def _until_in_step(self) -> float:
        started = time.monotonic()
        self._restart()
        wait_for(self._controller.all_in_step, "the switches", timeout=900, interval=1)
        return time.monotonic() - started

    def _restart(self) -> None:
        self._controller.stop()
        self._controller.start()

    def _post(self) -> float:
        number, started = next(self._numbers), time.monotonic()
        source, destination = self._chance.sample(self._nodes, 2)
        asked = {
            "source": source,
            "destination": destination,
            "bandwidth": "20Mbps",
            "service_class": "elastic",
            "duration_s": 86_400,
            "match": {"protocol": "tcp", "port": number},
        }
        url, key = f"{self._controller.url}/v1/connections", {"Idempotency-Key": str(number)}
        self._session.post(url, json=asked, headers=key).raise_for_status()
        return time.monotonic() - started

    def _cpu_s(self) -> float:
        return float(sum(psutil.Process(self._controller.process.pid).cpu_times()[:2]))

    def _report(self, stage: str, detail: str) -> None:
        peak_mb = self._controller.peak_mb()
        Trial.baseline_mb = Trial.baseline_mb or peak_mb
        ratio, what = peak_mb / Trial.baseline_mb, f"{self._name}, {stage}"
        print(f"{what:>28}: {peak_mb:4.0f} MB ({ratio:.2f} ×), {detail}", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with RunningController(folder, topology="usnet", store="usnet.db") as controller:
            Trial("USNet", controller).fill([300, 3000])
        with RunningController(folder, topology=small_world(500, Path(folder))) as controller:
            trial = Trial("500 nodes", controller)
            trial.fill([20_000])
            trial.put_on_switches()


if __name__ == "__main__":
    main()
