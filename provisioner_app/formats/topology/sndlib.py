"""SNDlib networks (Orlowski, Wessäly, Pióro and Tomaszewski, 2010), native and XML.

A link's capacity is its pre-installed one. The modules beside it are offers to a planner.
"""

import re
from collections.abc import Iterator
from decimal import Decimal, DecimalException

from provisioner_app.formats.text import at_line, quoted
from provisioner_app.formats.topology.draft import Draft, Entry, count
from provisioner_app.formats.topology.xml_tree import Element

SNDLIB_START = re.compile(r"^[ \t]*(\?SNDlib|NODES[ \t]*\()", re.IGNORECASE | re.MULTILINE)

_UNITS = {f"{prefix}BITPERSEC": 1000**power for power, prefix in enumerate(("", *"KMGT"))}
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


def read_sndlib_native(text: str) -> Draft:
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
    return _in_bits_per_second(draft, unit)


def read_sndlib_xml(root: Element) -> Draft:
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
    draft = Draft(
        nodes=entries("networkstructure nodes node", x="coordinates x", y="coordinates y"),
        links=entries(
            "networkstructure links link",
            capacity="preinstalledmodule capacity",
            modules="additionalmodules addmodule capacity",
            **ends,
        ),
        demands=entries("demands demand", value="demandvalue", **ends),
    )
    unit = next(((each.text, each.line) for each in root.all("meta", "unit")), None)
    return _in_bits_per_second(draft, unit)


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


def _in_bits_per_second(draft: Draft, unit: tuple[str, int] | None) -> Draft:
    if unit and unit[0].upper() not in _UNITS:
        raise at_line(unit[1], f"the unit {quoted(unit[0])} is not one of {', '.join(_UNITS)}")
    scale = _UNITS[unit[0].upper() if unit else "MBITPERSEC"]
    for index, (fields, line) in enumerate(draft.links):
        try:
            capacity = float(Decimal(fields["capacity"] or 0) * scale)
        except DecimalException:
            raise at_line(int(line), f"{quoted(fields['capacity'])} is not a capacity") from None
        draft.links[index] = Entry({**fields, "capacity": capacity}, line)
    if not unit and any(link.fields["capacity"] for link in draft.links):
        draft.warnings.append("The file names no unit; its capacities are read as Mbit/s.")
    if offers := sum(bool((link.fields["modules"] or "").strip()) for link in draft.links):
        draft.warnings.append(
            f"The modules that could be added to {count(offers, 'link')} are not counted; "
            "only pre-installed capacity is."
        )
    return draft
