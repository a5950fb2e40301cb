"""REPETITA's graphs (Gay, Schaus and Vissicchio, 2017).

Links are one-way, with `bw` in kbit/s and `delay` in microseconds.
"""

import re

from provisioner_app.formats.files.text import at_line
from provisioner_app.formats.topology.draft import Draft, Entry

REPETITA_START = re.compile(r"^[ \t]*NODES( +[0-9]+)?\s+label\s", re.IGNORECASE | re.MULTILINE)

_SECTION = re.compile(r"(NODES|EDGES)(?: ([0-9]{1,9}))?", re.IGNORECASE)
_OUR_NAMES = {"src": "source", "dest": "target", "bw": "capacity"}


def read_repetita(text: str, unit: str) -> Draft:
    draft = Draft(
        directed=True, unit=unit or "kbit/s", units={"delay_ms": "us"}, capacities_in="'bw'"
    )
    entries: list[Entry] = []
    header: list[str] | None = None
    promised = []
    for line, words in enumerate(map(str.split, text.split("\n")), 1):
        if not words or words[0].startswith("#"):
            continue
        if section := _SECTION.fullmatch(" ".join(words)):
            entries, header = draft.nodes if section[1].upper() == "NODES" else draft.links, []
            promised.append((line, section[2], entries))
        elif header == []:
            header = [_OUR_NAMES.get(word.lower(), word.lower()) for word in words]
        elif header and len(words) != len(header):
            raise at_line(line, f"expected {len(header)} values, and found {len(words)}")
        elif header:  # Links name their ends by position.
            entries.append(Entry(dict(zip(header, words, strict=True), id=len(entries)), line))
    for line, number, entries in promised:
        if number and int(number) != len(entries):
            raise at_line(line, f"{number} are announced, and {len(entries)} follow")
    return draft
