"""The manual's links work, its generated parts are current, and its lists are whole."""

import ast
import re
from typing import get_args

import pytest

from provisioner_app.control.model.events import EventType
from provisioner_app.control.model.problems import ProblemKind
from provisioner_app.formats.decision import Reason
from provisioner_app.settings import Settings
from scripts.docs import pictures
from scripts.docs.glossary import with_glossary_links
from scripts.docs.pages import PAGES, ROOT, generated_files
from tests.manual.blocks import DOCS

# Words that the glossary has replaced, with the word to use.
RETIRED = {
    r"degrad(?:e|ed|able|ation)\b": "throttle",
    r"\bbarred\b": "excluded",
    r"\bthe books\b": "the ledger",
    r"\bdearer\b": "more expensive",
    r"\bmend\b": "fix",
    r"\btakes more\b": "needs a new decision",
    r"\bfloor for\b": "minimum",
    r"\b(?:its|connection's|new|these) terms\b": "the fields by name; a term is a stretch of time",
}


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    def is_broken(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return not target.exists() or (anchor and anchor not in anchors(target))

    links = re.findall(r"(?m)(?:\]\(|^\[[\w ]+\]: )(?!https?:)([^)\n]+)", prose(page))
    assert list(filter(is_broken, links)) == []


def test_the_code_names_only_pages_that_exist():
    folders = ("provisioner_app", "benchmarks", "deploy", "tests", "scripts")
    kinds = ("py", "conf", "service", "yml", "yaml")
    files = (file for x in folders for kind in kinds for file in (ROOT / x).rglob(f"*.{kind}"))
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_contents_list_every_page():
    contents = (DOCS / "README.md").read_text()
    pages = (page.relative_to(DOCS) for page in PAGES if page.name != "README.md")
    assert [page for page in pages if f"({page})" not in contents] == []


@pytest.mark.parametrize("guide", sorted(DOCS.glob("guides/*.md")), ids=lambda page: page.name)
def test_a_guide_says_how_to_check_that_it_worked(guide):
    assert "check-that-it-worked" in anchors(guide)


def test_what_comes_from_the_code_is_current():
    stale = [path for path, text in generated_files().items() if path.read_text() != text]
    assert [*stale, *pictures.outdated()] == [], "run `make docs`"


def test_only_the_first_use_of_a_term_in_prose_is_linked():
    page = "# Tenants\n\n`tenant` and [tenant](x.md).\nA Tenant's dry\nruns throttle a tenant.\n"
    linked = with_glossary_links(DOCS / "guides/new.md", page)
    assert (
        "`tenant` and [tenant](x.md).\nA [Tenant][]'s [dry\nruns][] [throttle][] a tenant."
        in linked
    )
    assert "\n[dry runs]: ../glossary.md#dry-run\n" in linked
    assert with_glossary_links(DOCS / "guides/new.md", linked) == linked


def test_every_kind_of_problem_has_an_entry():
    page = (DOCS / "troubleshooting.md").read_text()
    assert re.findall(r"^### `(\w+)`\n\n[^#]", page, re.MULTILINE) == sorted(get_args(ProblemKind))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("settings.md", [name.upper() for name in Settings.model_fields]),
        ("api.md", get_args(EventType)),
        ("guides/blocked.md", get_args(Reason)),
    ],
    ids=["settings", "events", "reasons"],
)
def test_a_list_that_is_written_by_hand_is_whole(page, names):
    rows = "".join(re.findall(r"^\|.*", (DOCS / page).read_text(), re.MULTILINE))
    assert [name for name in names if f"`{name}`" not in rows] == []


def sentences_for_users():
    """The manual, the web page, and the source's messages and help."""
    for page in PAGES:
        if page.name != "glossary.md":
            yield page, re.sub("`[^`]*`", "", prose(page))
    for script in (ROOT / "provisioner_app/web/static/js").rglob("*.js"):
        yield script, re.sub(r"//.*|/\*(?s:.*?)\*/", "", script.read_text())
    for module in (ROOT / "provisioner_app").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(module.read_text())))
        is_help = {"cli", "routes"} & set(module.parts)
        docstrings = () if is_help else {x.value for x in nodes if isinstance(x, ast.Expr)}
        for node in nodes:
            is_sentence = isinstance(node, ast.Constant) and " " in str(node.value)
            if is_sentence and node not in docstrings:
                yield module, str(node.value)


def test_the_manual_the_command_and_the_page_use_the_same_words():
    found = [
        f"{file.name}: say {better!r}, not {word!r}"
        for file, text in sentences_for_users()
        for retired, better in RETIRED.items()
        for word in re.findall(retired, text, re.IGNORECASE)
    ]
    assert found == []
