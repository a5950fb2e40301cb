"""Links the first use on a page of each term in the glossary.

The links are Markdown's references, such as `[throttled][]`, which keep the source readable. Their
targets are listed at the foot of the page.
"""

import os
import re
from pathlib import Path

GLOSSARY = Path(__file__).parents[2] / "docs/glossary.md"

# A term is also found with a final s. These have other forms.
_FORMS = {
    "Batch": "batch(?:es)?",
    "Crunch": "crunch(?:es|ed)?",
    "Drain": "drain(?:s|ed)?",
    "Match": "match(?:es)?",
    "Penalty": "penalt(?:y|ies)",
    "Policy": "polic(?:y|ies)",
    "Problem": r"problems?(?!\sdetails)",
    "Quote": r"(?:(?<=\ba\s)|(?<=\bits\s))quote",  # Not the verb, or quotation marks.
    "Service class": r"service\sclass(?:es)?",
    "Store": "store",
    "Term": "term",
    "Throttle": "throttl(?:e|es|ed|ing)",
}
# These mean what a network engineer expects, and are in nearly every paragraph.
_NOT_LINKED = {"Connection", "Node", "Operator", "Request", "Room"}

_FOOT = "\n<!-- `make docs` writes these links to the glossary. -->\n"
_LINK = re.compile(r"\[([^\[\]]+)\]\[\]")
_NOT_PROSE = "|".join(
    (
        r"^ *```(?s:.*?)^ *```",
        r"<!--(?s:.*?)-->",
        r"^#.*",
        r"`[^`]*`",
        r"\[[^\]]*\]\([^)]*\)",
        r'"[^"]*"',  # A quoted message.
    )
)


def terms() -> list[str]:
    return re.findall(r"^## (.*)", GLOSSARY.read_text(encoding="utf-8"), re.MULTILINE)


def with_glossary_links(page: Path, text: str) -> str:
    linked = [term for term in terms() if term not in _NOT_LINKED]
    forms = (_FORMS.get(term, term.replace(" ", r"\s") + "s?") for term in linked)
    any_term = "|".join(f"({form})" for form in forms)
    pattern = rf"{_NOT_PROSE}|(?<![\w-])(?i:{any_term})(?![\w-])"
    first_uses: dict[str, str] = {}

    def link(found: re.Match[str]) -> str:
        if not found.lastindex or linked[found.lastindex - 1] in first_uses:
            return found[0]
        first_uses[linked[found.lastindex - 1]] = " ".join(found[0].split())
        return f"[{found[0]}][]"

    text = re.sub(pattern, link, _LINK.sub(r"\1", text.partition(_FOOT)[0]), flags=re.MULTILINE)
    glossary = Path(os.path.relpath(GLOSSARY, page.parent)).as_posix()
    targets = "".join(
        f"[{words}]: {glossary}#{term.lower().replace(' ', '-')}\n"
        for term, words in sorted(first_uses.items())
    )
    return f"{text}{_FOOT}\n{targets}" if targets else text
