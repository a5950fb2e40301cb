"""A controller in a lab's namespace."""

import os
import signal
from collections import Counter

import requests

from tests.support.waiting import wait_for


class Rest:
    """REST calls into a namespace, from any thread. Each returns the `requests.Response`."""

    def __init__(self, namespace, port=8080):
        self.namespace = namespace
        self.url = f"http://127.0.0.1:{port}"

    def request(self, method, path, **options):
        with self.namespace.entered(), requests.Session() as session:
            session.trust_env = False  # No proxy.
            return session.request(method, self.url + path, **{"timeout": 60} | options)

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def post(self, path, json=None, **options):
        return self.request("POST", path, json=json, **options)

    def patch(self, path, json=None, **options):
        return self.request("PATCH", path, json=json, **options)

    def delete(self, path, **options):
        return self.request("DELETE", path, **options)

    def connect(self, source, destination, bandwidth, **terms):
        """Ask for a connection that must be served, and return it."""
        asked = {"source": source, "destination": destination, "bandwidth": bandwidth, **terms}
        answer = self.post("/v1/connections", asked)
        assert answer.status_code == 201, answer.text
        return answer.json()

    def release(self, connection):
        answer = self.delete(f"/v1/connections/{connection['id']}")
        assert answer.ok, answer.text

    def connections(self):
        """Every connection, through all the pages."""
        found, query = [], {}
        while True:
            page = self.get("/v1/connections", params=query).json()
            found += page["connections"]
            if not page.get("next_cursor"):
                return found
            query = {"cursor": page["next_cursor"]}

    def largest_batch(self):
        """Among recent decisions. Those of one batch have the same time."""
        return max(
            Counter(each["time"] for each in self.get("/v1/decisions").json()["decisions"]).values()
        )

    def answers(self, path):
        try:
            return self.get(path, timeout=5).status_code == 200
        except requests.RequestException:
            return False


class LabController(Rest):
    """`ryu-manager provisioner_app`. Change `settings` before a restart, if need be."""

    def __init__(self, lab, number, command, settings):
        super().__init__(lab.namespace, 8080 + number)
        self.lab = lab
        self.settings = {
            "listen": f"127.0.0.1:{8080 + number}",
            "openflow_listen": f"127.0.0.1:{6653 + number}",
            "store": lab.scratch / f"store-{number}.db",
        } | settings
        self._log = lab.scratch / f"controller-{number}.log"
        self.command, self.process = command, None

    def start(self, wait=True):
        settings = {f"PROVISIONER_{name.upper()}": str(v) for name, v in self.settings.items()}
        config = self.lab.folder / "provisioner.conf"
        with self._log.open("a") as log:
            self.process = self.namespace.popen(
                *(*self.command, "--config-file", config, "provisioner_app"),
                env=os.environ | settings,
                cwd=self.lab.scratch,
                stdout=log,
                stderr=log,
            )
        if wait:
            self.wait_ready()

    def wait_ready(self, timeout=120):
        """Wait for a 200 from /readyz, and for the classifier on every port that has queues."""
        self.wait_for_answer("/readyz", timeout)
        if self.lab.classifier:
            wait_for(lambda: not self.lab.unclassified_ports(), "the classifiers")

    def wait_for_answer(self, path, timeout=120):
        def answers():
            assert self.process.poll() is None, f"the controller ended:\n{self.log()}"
            return self.answers(path)

        wait_for(answers, path, timeout, interval=0.1)

    def kill(self):
        """kill -9."""
        self.process.kill()
        self.process.wait()

    def stop(self):
        """SIGTERM. Returns the exit code."""
        self.process.terminate()
        return self.process.wait(60)

    def restart(self, wait=True):
        self.kill()
        self.start(wait)

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def log(self):
        return self._log.read_text(errors="replace")
