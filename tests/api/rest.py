"""Speaking to a controller, politely or byte by byte."""

import json
import socket
from http.client import HTTPResponse
from pathlib import Path

import requests

EXAMPLE = json.loads((Path(__file__).parents[1] / "data" / "worked-example.json").read_text())
SMALL = {"source": "A", "destination": "B", "bandwidth": "1Gbps"}


def example_topology(folder):
    (folder / "topology.json").write_text(json.dumps(EXAMPLE["topology"]))
    return folder / "topology.json"


class Rest:
    def __init__(self, controller, token=None, ca=True):
        self.controller, self.url, self._ca = controller, controller.url, ca
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def send(self, method, path, body=None, headers=None, **options):
        headers = self._headers | (headers or {})
        return self.controller.call(method, path, body, headers=headers, verify=self._ca, **options)

    def expect(self, status, *arguments, **options):
        answer = self.send(*arguments, **options)
        assert answer.status_code == status, answer.text
        if status >= 400:
            assert answer.headers["Content-Type"] == "application/problem+json"
            assert answer.json()["status"] == status
        return answer.json() if answer.content else None

    def get(self, path, **query):
        return self.expect(200, "GET", path, params=query)

    def request(self, status=201, **fields):
        return self.expect(status, "POST", "/v1/connections", SMALL | fields)

    def fill(self):
        """The six connections of the paper's worked example, as {name: id}."""
        return {each["name"]: self.request(**each)["id"] for each in EXAMPLE["connections"]}

    def connections(self, **query):
        return self.get("/v1/connections", **query)["connections"]

    def rates(self):
        return {each["name"]: each["bandwidth_bps"] for each in self.connections()}

    def everything(self):
        """All that a refused request must leave as it was."""
        return [self.get(f"/v1/{what}") for what in ("connections", "links", "decisions")]

    def clear(self):
        for each in self.connections():
            self.expect(204, "DELETE", f"/v1/connections/{each['id']}")
        for link in self.get("/v1/links")["links"]:
            if link["drained"]:
                path = f"/v1/links/{requests.utils.quote(link['id'], safe='')}"
                self.expect(200, "PATCH", path, {"drained": False})


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=60)


def head(*headers, line="POST /v1/connections"):
    return "\r\n".join([f"{line} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode()


def read_answer(client):
    """(status, headers, body) of the next answer on a socket."""
    answer = HTTPResponse(client)
    answer.begin()
    return answer.status, answer.headers, answer.read()
