"""An iperf3 stream between two of the lab's hosts, measured at the receiver while it runs."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple, Self

from mininet_topos.folder import HostRecord
from mininet_topos.machine import DIES_WITH_US, LabError, inside, wait_until

SAMPLE_S = 0.25

_LONGEST_S = 900
_REPORT = re.compile(r"\] +([\d.]+)-([\d.]+) +sec .* ([\d.]+) Kbits/sec(?!.*receiver).*\n")
_UDP_PAYLOAD = 1400
_TCP_FRAME_PER_PAYLOAD = 1514 / 1448
_UDP_FRAME_PER_PAYLOAD = (_UDP_PAYLOAD + 42) / _UDP_PAYLOAD
_MORE_WITH_IPV6 = 1448 / 1428


class Sample(NamedTuple):
    seconds: float
    rate_bps: float


class Stream:
    """TCP as fast as it goes, or UDP sent at `udp_bps`, until `stop` or for 15 minutes.

    Rates are bit/s of Ethernet frames, which is what queues and meters count. iperf3 opens a TCP
    connection to `port` even for UDP.
    """

    def __init__(
        self, source: HostRecord, destination: HostRecord, port: int, udp_bps: float | None = None
    ) -> None:
        self._frame_per_payload = _UDP_FRAME_PER_PAYLOAD if udp_bps else _TCP_FRAME_PER_PAYLOAD
        self._processes: list[subprocess.Popen[bytes]] = []
        self._report = tempfile.TemporaryFile()  # noqa: SIM115 - Samples outlast `stop`.
        self._port = port
        if ":" in destination.address:
            self._frame_per_payload *= _MORE_WITH_IPV6
        self._run(destination, "--server", "--one-off", f"--interval={SAMPLE_S}", report=True)
        if not wait_until(lambda: "listening" in self._text() or not self.running, 60):
            self.stop()
            raise LabError(f"iperf3 did not start on {destination.address}")
        udp = ("--udp", f"--bitrate={udp_bps:.0f}", f"--length={_UDP_PAYLOAD}") if udp_bps else ()
        self._run(source, f"--client={destination.address}", f"--time={_LONGEST_S}", *udp)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def running(self) -> bool:
        return all(process.poll() is None for process in self._processes)

    def samples(self) -> list[Sample]:
        """The received rate in each interval of `SAMPLE_S` so far."""
        return [
            Sample(float(end) - float(start), float(kbps) * 1000 * self._frame_per_payload)
            for start, end, kbps in _REPORT.findall(self._text())
        ]

    def rate(self, window_s: float = 2.0, since: int = 0) -> float | None:
        """The mean of the last `window_s` after sample number `since`, or None if too early."""
        seconds = bits = 0.0
        for sample in reversed(self.samples()[since:]):
            seconds += sample.seconds
            bits += sample.seconds * sample.rate_bps
            if seconds >= window_s - 0.01:
                return bits / seconds
        return None

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()

    def _run(self, host: HostRecord, *options: str, report: bool = False) -> None:
        iperf3 = "iperf3", f"--port={self._port}", "--format=k", "--forceflush", *options
        process = subprocess.Popen(
            inside(host.pid, *DIES_WITH_US, *iperf3),
            stdin=subprocess.DEVNULL,
            stdout=self._report if report else subprocess.DEVNULL,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        self._processes.append(process)

    def _text(self) -> str:
        return Path(f"/proc/self/fd/{self._report.fileno()}").read_text()
