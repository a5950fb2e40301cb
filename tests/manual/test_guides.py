"""The commands and code of the tutorial and the guides do what their pages show."""

import re

import pytest

from tests.manual.blocks import DOCS, Block, Step, agrees, block_with, blocks_of
from tests.manual.reader import PRACTICE, Reader
from tests.support.needs import need_programs

pytestmark = pytest.mark.lab

# Most guides begin with the practice controller. tests/own_switches follows the other two.
NOT_BY_THEMSELVES = {PRACTICE, "guides/switches.md", "guides/mininet.md"}
GUIDES = sorted({f"guides/{page.name}" for page in DOCS.glob("guides/*.md")} - NOT_BY_THEMSELVES)
LONG = {f"guides/{name}.md" for name in ("enlarge", "own-policy", "standby", "tls")}
PAGES = [
    pytest.param(page, marks=[pytest.mark.soak] if page in LONG else [])
    for page in ("tutorial.md", *GUIDES, "api.md", "method.md")
]


@pytest.mark.parametrize("page", PAGES)
def test_a_reader_gets_what_the_page_shows(page):
    need_programs("curl", "etcd", "openssl", "iperf3", "mnexec", "ovs-vswitchd")
    with Reader() as reader:
        reader.follow(page)


def test_the_tutorial_without_root():
    with Reader() as reader:
        for block in blocks_of("tutorial.md"):
            if "lab up" in block.text:
                reader.do(block_with("tutorial.md", "DATAPLANE=none"))
            elif not block.note.startswith(("not run", "run by")):
                text = re.sub(r"\$ provisioner lab .*\n(?:[^$].*\n)?", "", block.text)
                reader.do(block._replace(text=re.sub("Switches .*", "Switches none...", text)))


@pytest.mark.parametrize(
    "block",
    [
        Block("console", "", "", "$ echo 8 Gbit/s\n9 Gbit/s\n"),
        Block("console", "", "", "$ false\n"),
        Block("console", "", "numbers vary", "$ echo 8 Mbit/s\n9 Gbit/s\n"),
        Block("console", "Terminal 2", "", "$ echo stopped\nready\n"),
        Block("sh", "", "", "false\ntrue\n"),
    ],
    ids=lambda block: block.text.replace("\n", " "),
)
def test_a_stale_page_is_noticed(block):
    with Reader() as reader, pytest.raises(AssertionError):
        reader.do(block)


def test_only_spacing_times_and_gaps_may_differ():
    (step,) = Block("console", "", "", "$ show \\\n  1\nEnds 2026-01-02 03:04:05\n...\nA-B\n").steps
    assert step == Step("show \\\n  1", "Ends 2026-01-02 03:04:05\n...\nA-B\n")
    assert agrees(step.output, "Ends   Fri 2027-06-07 08:09:10 UTC, in 1h30m\nPath\nA-B")
    assert not agrees(step.output, "Ends 2027-06-07 08:09:10\nA-B-C")
    assert not agrees(step.output, "Ends when released\nA-B")
