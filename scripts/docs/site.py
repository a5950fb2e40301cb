"""MkDocs' hooks. The site loads nothing from other hosts, so equations become MathML here."""

import re

from latex2mathml.converter import convert

from scripts.docs.glossary import GLOSSARY

_MATH = re.compile(
    r"^```math\n(?P<block>(?s:.*?))^```|^ *```(?s:.*?)^ *```|`[^`]*`|\$(?P<inline>[^$\n]+)\$",
    re.MULTILINE,
)


def on_page_markdown(markdown: str, **_: object) -> str:
    return _with_definitions(_MATH.sub(_mathml, markdown))


def _mathml(found: re.Match[str]) -> str:
    if found["block"]:
        # The converter knows `aligned`, which GitHub needs, only as `align*`.
        latex = found["block"].replace("{aligned}", "{align*}")
        return f"<div>{convert(latex, display='block')}</div>"
    return str(convert(found["inline"])) if found["inline"] else found[0]


def _with_definitions(markdown: str) -> str:
    """Give each link to the glossary a title, so that pointing at a term shows its meaning."""
    entries = re.findall(r"^## (.*)\n\n((?:.+\n)+)", GLOSSARY.read_text(encoding="utf-8"), re.M)
    for term, text in entries:
        meaning = " ".join(re.sub(r"\sSee\s.*|[*`]", "", text, flags=re.DOTALL).split())
        target = f"glossary.md#{term.lower().replace(' ', '-')}"
        markdown = markdown.replace(f"{target}\n", f'{target} "{meaning}"\n')
    return markdown
