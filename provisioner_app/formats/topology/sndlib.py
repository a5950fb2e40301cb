"""SNDlib networks (Orlowski, Wessäly, Pióro and Tomaszewski, 2010), native and XML.

A link's capacity is its pre-installed one. Its additional modules are only possible upgrades.
"""

import re
from collections.abc import Iterator

from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import at_line, quoted
from provisioner_app.formats.topology.draft import Draft, Entry, count
from provisioner_app.formats.topology.xml_tree import Element
from provisioner_app.formats.values.rates import parse_unit

SNDLIB_START = re.compile(r"^[ \t]*(\?SNDlib|NODES[ \t]*\()", re.IGNORECASE | re.MULTILINE)

_NODES = "networkstructure nodes"
_SECTION = re.compile(r"(\w+) \(( \))?")
_ENDS = r"\S+ \( (?P<source>\S+) (?P<target>\S+) \)"
_RECORDS = {
    "NODES": (r"(?P<id>[^\s()]+)(?: \((?: (?P<x>\S+) (?P<y>\S+))? \))?", "NAME ( X Y )"),
    "LINKS": (
        _ENDS + r" (?P<capacity>[^\s()]++)[^()]*(?:\((?P<modules>[^()]*)\))?",
        "NAME ( SOURCE TARGET ) CAPACITY COSTS... ( MODULES... )",
    ),
    "DEMANDS": (_ENDS + r" \S+ (?P<value>\S+)(?: \S+)?", "NAME ( SOURCE TARGET ) UNIT VALUE LIMIT"),
}


def read_sndlib_native(text: str, given_unit: str) -> Draft:
    draft, unit = Draft(), None
    entries = {"NODES": draft.nodes, "LINKS": draft.links, "DEMANDS": draft.demands}
    for section, record, line in _records(text):
        if section in _RECORDS:
            pattern, form = _RECORDS[section]
            if not (found := re.fullmatch(pattern, record)):
                raise at_line(line, f"expected {form}, and found {quoted(record)}")
            entries[section].append(Entry(found.groupdict(), line))
        elif section == "META" and record.lower().startswith("unit"):
            unit = record.partition("=")[2].strip(), line
    if named := re.search(r"^# network (\S+)", text, re.MULTILINE):
        draft.name = named[1]
    return _with_unit(draft, unit, given_unit)


def read_sndlib_xml(root: Element, given_unit: str) -> Draft:
    def entries(tags: str, **paths: str) -> list[Entry]:
        return [
            Entry(
                {"id": element.attributes.get("id")}
                | {name: element.text_of(*path.split()) for name, path in paths.items()},
                element.line,
            )
            for element in root.all(*tags.split())
        ]

    ends = {"source": "source", "target": "target"}
    kinds = {each.attributes.get("coordinatestype", "") for each in root.all(*_NODES.split())}
    x, y = ("longitude", "latitude") if {*map(str.lower, kinds)} == {"geographical"} else ("x", "y")
    draft = Draft(
        nodes=entries(f"{_NODES} node", **{x: "coordinates x", y: "coordinates y"}),
        links=entries(
            "networkstructure links link",
            capacity="preinstalledmodule capacity",
            modules="additionalmodules addmodule capacity",
            **ends,
        ),
        demands=entries("demands demand", value="demandvalue", **ends),
    )
    unit = next(((each.text, each.line) for each in root.all("meta", "unit")), None)
    return _with_unit(draft, unit, given_unit)


def _records(text: str) -> Iterator[tuple[str, str, int]]:
    """Each line inside a section, with single spaces between its words and brackets."""
    section, opened, depth = "", 0, 0
    for number, line in enumerate(text.split("\n"), 1):
        record = " ".join(re.findall(r"[()]|[^\s()]+", line.partition("#")[0]))
        if not record:
            continue
        if depth:
            nested = section == "ADMISSIBLE_PATHS"
            depth += record.count("(") - record.count(")") if nested else -(record == ")")
            if depth:
                yield section, record, number
        elif found := _SECTION.fullmatch(record):
            section, opened, depth = found[1].upper(), number, 0 if found[2] else 1
        elif section:  # Before the first section stands the header, or a title.
            raise at_line(number, f"expected a section such as 'LINKS (', found {quoted(record)}")
    if depth:
        raise at_line(opened, f"the section {section} is never closed; the file may be cut short")


def _with_unit(draft: Draft, stated: tuple[str, int] | None, given: str) -> Draft:
    draft.unit = stated[0] if stated else given or "Mbit/s"
    # With no capacities the unit is only that of the demands, and does not matter.
    if any(re.search("[1-9]", link.fields["capacity"] or "") for link in draft.links):
        if stated:
            with within(stated[1]):
                parse_unit(draft.unit)
        elif not given:
            draft.guess("The file names no unit; its capacities are read as Mbit/s.")
    if offers := sum(bool((link.fields["modules"] or "").strip()) for link in draft.links):
        draft.warnings.append(
            f"The modules that could be added to {count(offers, 'link')} are not counted; "
            "only pre-installed capacity is."
        )
    return draft
