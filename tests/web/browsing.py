"""Chromium, a tab that is watched for faults, and ways to find things on the page."""

import json
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.support.controller import RunningController
from tests.support.needs import need_programs

EXAMPLE = json.loads((Path(__file__).parents[1] / "data/worked-example.json").read_text())
TIMEOUT_MS = 30_000

_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]

expect.set_options(timeout=TIMEOUT_MS)


@contextmanager
def chromium():
    need_programs("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)


def controller_on(folder, topology, **settings):
    (folder / "topology.json").write_text(json.dumps(topology))
    return RunningController(folder, topology=folder / "topology.json", **settings)


def token(name):
    return f"{name}-0123456789abcdef"


class Tab:
    """Fails on a script error, a console error or warning, or a request to another origin.

    Chromium logs each failed request as an error; a test names those it causes in `failures`.
    """

    def __init__(self, browser, url, failures=(), **options):
        self.origin, self._failures = re.match(r"https?://[^/]+", url)[0], failures
        self.faults, self.requests = [], []
        self.page = browser.new_page(**{"viewport": {"width": 1280, "height": 800}} | options)
        self.page.set_default_timeout(TIMEOUT_MS)
        self.page.on("console", self._logged)
        self.page.on("pageerror", lambda error: self.faults.append(error.stack))
        self.page.on("request", lambda request: self.requests.append(request))
        self.page.goto(url)

    def _logged(self, message):
        expected = message.text.startswith("Failed to load resource") and any(
            str(failure) in message.text for failure in self._failures
        )
        if message.type in ("error", "warning") and not expected:
            self.faults.append(message.text)

    def close(self):
        self.page.context.close()
        foreign = [each.url for each in self.requests if not each.url.startswith(self.origin + "/")]
        assert not self.faults + foreign, self.faults + foreign

    def go(self, address):
        self.page.evaluate("address => location.hash = address", address)

    def region(self, name):
        return self.page.get_by_role("region", name=name, exact=True)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name, exact=True)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def row(self, name):
        return self.page.get_by_role("row").filter(has=self.link(name))

    @property
    def details(self):
        return self.region("Details")

    @property
    def verdict(self):
        return self.page.locator("form").get_by_role("status")

    @property
    def listed(self):
        return self.page.locator(".row-link")

    def fill(self, values):
        for label, value in values.items():
            if self.field(label).evaluate("input => input.tagName") == "SELECT":
                self.field(label).select_option(value)
            else:
                self.field(label).fill(value)

    def confirm(self, verb):
        self.button(verb).click()
        self.page.get_by_role("dialog").get_by_role("button", name=verb).click()

    def on_map(self, expression):
        """Evaluate an expression in which `cy` is the map's Cytoscape instance."""
        canvas = self.page.locator(".canvas:has(canvas)")
        return canvas.evaluate(f"canvas => {{ const cy = canvas._cyreg.cy; return {expression} }}")

    def drawn(self, selector):
        """The names of the nodes or links on the map that match a Cytoscape selector."""
        return set(self.on_map(f"cy.$('{selector}').map(each => each.data('name'))"))

    def click_on_map(self, name):
        at = self.on_map(
            f"cy.elements().filter(each => each.data('name') === {json.dumps(name)})"
            ".map(each => each.isNode() ? each.renderedPosition() : each.renderedMidpoint())[0]"
        )
        self.page.locator(".canvas").click(position=at)

    def overflow_px(self):
        return self.page.evaluate("document.documentElement.scrollWidth - innerWidth")

    def poll_now(self):
        """As when the user comes back to the tab, which saves waiting for the next round."""
        self.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

    def expect_accessible(self):
        """What is on show passes axe's WCAG rules, and fits the screen's width."""
        results = Axe().run(self.page)
        assert not results.violations_count, f"{self.page.url}\n{results.generate_report()}"
        assert self.overflow_px() <= 0, self.page.url
