"""Without tokens, a page from another origin can neither drive nor read the controller."""

import json
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from tests.api.rest import SMALL
from tests.web.browsing import chromium

POST = """([url, body]) => fetch(url, {method: "POST", mode: "no-cors", body})
    .then((answer) => answer.status, () => "hidden")"""


def test_in_a_real_browser(api, tmp_path):
    url, body = f"{api.url}/v1/connections", json.dumps(SMALL)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as other_site, chromium() as browser:
        Thread(target=other_site.serve_forever, daemon=True).start()
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{other_site.server_port}")
        other_site.shutdown()
        assert page.evaluate(POST, [url, body]) == "hidden"

        # Chromium takes any name under .localhost for loopback, as it would a rebound one.
        page.goto(f"http://rebound.localhost:{api.controller.port}/healthz")
        assert page.evaluate(POST, ["/v1/connections", body]) == 403
        assert api.connections() == []

        page.goto(f"{api.url}/healthz")
        assert page.evaluate(POST, [url, body]) == 201


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "localhost.rebound.example"},
        {"Host": "127.0.0.1.rebound.example:8080"},
    ],
    ids=str,
)
def test_a_foreign_page_is_refused(api, headers):
    api.expect(403, "POST", "/v1/connections", SMALL, headers)
    api.expect(403, "GET", "/v1/connections", headers=headers)
    api.expect(403, "GET", "/metrics", headers=headers)
    assert api.connections() == []


def test_a_preflight_grants_nothing(api):
    asking = {"Origin": "https://other.example", "Access-Control-Request-Method": "DELETE"}
    answer = api.send("OPTIONS", "/v1/connections/1", headers=asking)

    assert not [name for name in answer.headers if name.lower().startswith("access-control")]


@pytest.mark.parametrize("host", ["localhost:9000", "LOCALHOST.", "127.0.0.1", "[::1]:8080"])
def test_its_own_page_is_served_also_through_a_tunnel(api, host):
    own = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    api.expect(201, "POST", "/v1/connections", SMALL, own)


def test_a_link_from_elsewhere_can_be_followed_but_a_form_not_sent(api):
    navigation = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    api.expect(200, "GET", "/v1/status", headers=navigation)
    api.expect(403, "POST", "/v1/connections", SMALL, navigation)
