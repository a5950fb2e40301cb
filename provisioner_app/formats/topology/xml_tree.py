"""XML as a small tree that keeps line numbers, and has lower-case names without namespaces."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from provisioner_app.formats.files.documents import MAX_DEPTH
from provisioner_app.formats.files.text import at_line


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def all(self, *tags: str) -> Iterator["Element"]:
        """The elements at the end of this chain of tags."""
        if not tags:
            yield self
            return
        for child in self.children:
            if child.tag == tags[0]:
                yield from child.all(*tags[1:])

    def text_of(self, *tags: str) -> str | None:
        return next((element.text for element in self.all(*tags)), None)


def parse_xml(text: str) -> Element:
    """The root element. Entities are refused, so none can fetch a file or exhaust memory."""
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate()
    open_elements = [Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + skipped
        if len(open_elements) > MAX_DEPTH:
            raise at_line(line, f"elements are nested more than {MAX_DEPTH} deep")
        lowered = {name.lower(): value for name, value in attributes.items()}
        element = Element(tag.rpartition(":")[2].lower(), lowered, line)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_entity(*_: object) -> None:
        raise at_line(parser.CurrentLineNumber + skipped, "XML entities may not be declared")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].pieces.append(piece)
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = f"not valid XML at column {error.offset + 1}: {expat.ErrorString(error.code)}"
        raise at_line(error.lineno + skipped, cause) from None
    return open_elements[0].children[0]
