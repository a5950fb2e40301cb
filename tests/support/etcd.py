"""Real etcd members, on free loopback ports."""

import signal
import subprocess

import requests

from tests.support.needs import need_programs
from tests.support.ports import free_port
from tests.support.waiting import wait_for


class Member:
    def __init__(self, folder, name, port, peer_port, scheme):
        self.name, self.port = name, port
        self.data, self.log = folder / name, folder / f"{name}.log"
        self.url, self.peer_url = f"{scheme}://127.0.0.1:{port}", f"http://127.0.0.1:{peer_port}"
        self.options = []
        self.process = None

    def start(self):
        command = [
            *("etcd", "--name", self.name, "--data-dir", self.data),
            *("--listen-client-urls", self.url, "--advertise-client-urls", self.url),
            *("--listen-peer-urls", self.peer_url, "--initial-advertise-peer-urls", self.peer_url),
            *self.options,
        ]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)


class Etcd:
    """A cluster with etcd's default limits and timing. `tls` is a CA, a certificate and its key."""

    def __init__(self, folder, size=1, options=(), tls=None):
        need_programs("etcd")
        self.members = [
            Member(folder, f"etcd{n}", free_port(), free_port(), "https" if tls else "http")
            for n in range(size)
        ]
        self._http = requests.Session()
        self._http.trust_env = False
        peers = ",".join(f"{member.name}={member.peer_url}" for member in self.members)
        options = ["--initial-cluster", peers, *options]
        if size == 1:  # Alone it needs no patience, and starts sooner.
            options += ["--heartbeat-interval", "20", "--election-timeout", "200"]
        if tls:
            ca, cert, key = map(str, tls)
            options += ["--trusted-ca-file", ca, "--cert-file", cert, "--key-file", key]
            self._http.verify, self._http.cert = ca, (cert, key)
        for member in self.members:
            member.options = options

    def __enter__(self):
        try:
            self.restore()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for member in self.members:
            member.kill()
        self._http.close()

    def restore(self):
        """Start or resume every member, and wait until each answers."""
        for member in self.members:
            if member.process and member.process.poll() is None:
                member.resume()
            else:
                member.start()
        for member in self.members:
            wait_for(lambda each=member: self._healthy(each), f"{member.name}; see {member.log}")

    def location(self, prefix, first=None):
        members = sorted(self.members, key=lambda member: member is not first)
        return f"etcd://{','.join(f'127.0.0.1:{member.port}' for member in members)}/{prefix}"

    def call(self, path, member=None, **request):
        url = (member or self.members[0]).url
        answer = self._http.post(f"{url}/v3/{path}", json=request, timeout=30)
        assert answer.ok, answer.text
        return answer.json()

    def raft_leader(self):
        def leads(member):
            status = self.call("maintenance/status", member)
            return status.get("leader") == status["header"]["member_id"]

        return wait_for(lambda: next(filter(leads, self.members), None), "etcd's own leader")

    def _healthy(self, member):
        assert member.process.poll() is None, member.log.read_text()[-2000:]
        try:
            return self._http.get(f"{member.url}/health", timeout=2).ok
        except requests.RequestException:
            return False
