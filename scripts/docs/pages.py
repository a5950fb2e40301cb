"""Each page as it should be, with its generated parts and its links to the glossary.

A page asks for a part with the lines `<!-- generated: NAME -->` and `<!-- end -->`.
"""

import re
from pathlib import Path

from scripts.docs.client_terms import client_terms
from scripts.docs.docstrings import python_reference
from scripts.docs.glossary import GLOSSARY, with_glossary_links
from scripts.docs.tables import tables

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

_PLACE = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def generated_files() -> dict[Path, str]:
    parts = tables() | python_reference()
    files = {ROOT / "provisioner_app/client/terms.py": client_terms()}
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        text = _PLACE.sub(lambda place: f"{place[1]}\n{parts[place[2]]}\n\n{place[3]}", text)
        files[page] = text if page == GLOSSARY else with_glossary_links(page, text)
    return files
