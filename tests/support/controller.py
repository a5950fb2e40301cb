"""A real controller process with no switches, for tests that speak REST."""

import os
import re
import signal
import subprocess
from pathlib import Path

import requests

from tests.support.ports import free_port
from tests.support.quick import leave_out
from tests.support.waiting import wait_for


class RunningController:
    """`with RunningController(tmp_path, policy="lp-k1") as controller: controller.post(...)`.

    Keywords are settings. The store and the log are in `folder`, and outlive a restart.
    """

    def __init__(self, folder, **settings):
        leave_out("a controller")
        self.folder = Path(folder)
        self.port = free_port()
        self.settings = {
            "dataplane": "none",
            "listen": f"127.0.0.1:{self.port}",
            "store": self.folder / "provisioner.db",
            **settings,
        }
        self.url = f"{'https' if 'tls_cert' in settings else 'http'}://127.0.0.1:{self.port}"
        self.log_path = self.folder / f"controller-{self.port}.log"
        self.process = None

    def launch(self, *arguments):
        """Start the process without waiting for it."""
        environment = {f"PROVISIONER_{k.upper()}": str(v) for k, v in self.settings.items()}
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                ["ryu-manager", *arguments, "provisioner_app"],
                env=os.environ | environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        return self.process

    def start(self, *arguments):
        starts = self.log.count("the web page are at")
        self.launch(*arguments)

        def serving():
            assert self.process.poll() is None, f"the controller stopped:\n{self.log}"
            return self.log.count("the web page are at") > starts

        wait_for(serving, "the controller to start", timeout=90)
        return self

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            try:
                self.process.wait(30)
            finally:
                self.process.kill()

    @property
    def log(self):
        return self.log_path.read_text() if self.log_path.exists() else ""

    def peak_mb(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6

    def call(self, method, path, body=None, **options):
        options.setdefault("timeout", 60)
        return requests.request(method, self.url + path, json=body, **options)

    def get(self, path, **options):
        answer = self.call("GET", path, **options)
        answer.raise_for_status()
        return answer.json()

    def all_in_step(self):
        return all(each["in_step"] for each in self.get("/v1/status")["switches"])

    def post(self, **request):
        return self.call("POST", "/v1/connections", request)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.stop(signal.SIGKILL)
            raise

    def __exit__(self, *_):
        self.stop()
