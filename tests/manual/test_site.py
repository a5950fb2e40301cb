"""The manual as a site: it builds in strict mode, and works in a browser with no other host."""

import re
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
from playwright.sync_api import expect

from tests.manual.blocks import DOCS
from tests.web.browsing import chromium

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(command, cwd=DOCS.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def test_no_link_is_broken_and_no_markdown_is_left(site):
    pages = {page: page.read_text() for page in site.rglob("index.html")}
    assert len(pages) == len(list(DOCS.rglob("*.md")))

    def is_broken(page, link):
        target = (page.parent / unquote(link.path)).resolve()
        target = target / "index.html" if target.is_dir() else target
        return not target.exists() or (
            link.fragment and f'id="{link.fragment}"' not in pages[target]
        )

    for page, html in pages.items():
        links = map(urlsplit, set(re.findall(r'(?:href|src)="([^"]*)"', html)))
        assert [x.geturl() for x in links if not x.scheme and is_broken(page, x)] == [], page
        text = re.sub(r"<(code|script)\b.*?</\1>", "", html, flags=re.DOTALL)
        assert re.findall(r"\]\[\]|\]\(|```|\|--|\\text", text) == [], page


def test_search_finds_a_problem_and_equations_are_drawn(site):
    handler = partial(SimpleHTTPRequestHandler, directory=site)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, chromium() as browser:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url, tab, elsewhere = f"http://127.0.0.1:{server.server_port}/", browser.new_page(), []

        def refuse(route):
            elsewhere.append(route.request.url)
            route.abort()

        tab.route(lambda address: not address.startswith(url), refuse)
        tab.goto(f"{url}method/?q=duplicate_dpid")
        expect(tab.locator("math[display=block]")).to_have_count(2)
        tab.locator(".md-search-result a[href$='#duplicate_dpid']").click()
        expect(tab.locator("h1")).to_contain_text("Troubleshooting")
        assert elsewhere == []
        server.shutdown()
