"""The blocks of code on a page of the manual. docs/contributing.md says how to write them."""

import re
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parents[2] / "docs"

_BLOCK = re.compile(
    r"^(?:<!-- test: (?P<note>[^\n]*) -->\n)?"
    r'```(?P<language>\w+)(?: title="(?P<title>[^"]*)")?\n(?P<text>.*?)^```',
    re.MULTILINE | re.DOTALL,
)
# A command goes on after a backslash, and within single quotes.
_STEP = re.compile(r"^\$ ((?:\\\n|'[^']*'|.)*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)

_DURATION = r"(?:[\d.]+(?:ms|[dhms]) ?)+"
_NUMBER = rf"{_DURATION}\b|\d(?:[\d.,]*\d)?"
_VARYING = {
    r"(?:[A-Z][a-z]{2} )?\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d)?(?:\.\d+)?(?: ?UTC|Z)?": "TIME",
    rf"(?<=TIME), (?:{_DURATION} ago|in {_DURATION}|now)": " ",
    r"\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun) \d\d\b": "DAY",
    r"\b\d{10}\.\d+": "TIME",
    r"(?<=Profit )[\d.,e-]+,": "SUM,",
}


class Step(NamedTuple):
    command: str
    output: str


class Block(NamedTuple):
    language: str
    title: str
    note: str
    text: str

    @property
    def steps(self):
        """The commands of a `console` block, each with the output that the page shows."""
        return [Step(*each) for each in _STEP.findall(self.text)]

    @property
    def script(self):
        """What a reader would type."""
        is_console = self.language == "console"
        return "".join(f"{step.command}\n" for step in self.steps) if is_console else self.text


def blocks_of(page):
    text = (DOCS / page).read_text(encoding="utf-8")
    return [Block(**found.groupdict("")) for found in _BLOCK.finditer(text)]


def block_with(page, pattern):
    """The one block of a page whose commands or text match."""
    (block,) = (each for each in blocks_of(page) if re.search(pattern, each.script))
    return block


def agrees(shown, printed, numbers_vary=False):
    """Whether a page shows this output. Spacing and times may differ, and `...` is any text."""

    def words(text):
        text = " ".join(text.split())
        for pattern, stand_in in _VARYING.items():
            text = re.sub(pattern, stand_in, text)
        return " ".join((re.sub(_NUMBER, " N ", text) if numbers_vary else text).split())

    parts = (re.escape(part.strip()) for part in words(shown).split("..."))
    return re.fullmatch(".*".join(parts), words(_without_counters(printed))) is not None


def _without_counters(table):
    """The column MEASURED appears only once the switches' counters have been read."""
    lines = table.splitlines()
    column = lines and re.search(" +MEASURED", lines[0])
    return "\n".join(x[: column.start()] + x[column.end() :] for x in lines) if column else table
