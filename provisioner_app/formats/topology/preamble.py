"""What may stand above the links of a list with no header: their number, and a list of nodes."""

from itertools import chain

from provisioner_app.formats.files.cell_numbers import is_number
from provisioner_app.formats.files.table import Row
from provisioner_app.formats.files.text import at_line
from provisioner_app.formats.topology.draft import Draft, Entry, count
from provisioner_app.formats.topology.sheet import Sheet

_FEWEST_NODES_TO_DOUBT = 3


def without_preamble(sheet: Sheet, rows: list[Row], draft: Draft) -> list[Row]:
    """The rows that are links. If the nodes are listed first, the draft gets them."""
    if not rows:
        return rows
    # The numbers may be on one line or on two, and set apart in another way than the cells.
    above = [(line, text.split()) for line, text in sheet.above]
    counts = [(line, words) for line, words in above if all(map(_is_count, words))]
    stated = [int(word) for _, words in counts for word in words]
    if len(stated) == 2 and _lists_nodes(rows, *stated):
        return _take_nodes(rows, stated[0], draft)
    (line, first), *others = rows
    if len(first) == 2 and all(map(_is_count, first)):
        nodes, links = map(int, first)
        if _lists_nodes(others, nodes, links):
            return _take_nodes(others, nodes, draft)
        found = len({cell for _, cells in others for cell in cells[:2]})
        is_narrower = bool(others) and all(len(cells) > 2 for _, cells in others)
        if links == len(others) and (nodes == found or (nodes > found and is_narrower)):
            draft.guess(f"Took line {line} for the numbers of nodes and links.")
            return others
    if len(stated) == 2 and len(rows) not in (stated[1], 2 * stated[1]):
        draft.guess(
            f"Line {counts[-1][0]} seems to announce {count(stated[1], 'link')}, but "
            f"{len(rows)} follow."
        )
    return rows


def refuse_unannounced_nodes(rows: list[Row]) -> None:
    """Refuse rows that may be nodes with their positions, and then the links between those."""
    nodes: dict[str, list[str]] = {}
    for _, cells in rows:
        if cells[0] in nodes or len(cells) < 3 or not all(map(is_number, cells[1:3])):
            break
        nodes[cells[0]] = cells
    links = rows[len(nodes) :]
    if (
        len(nodes) >= _FEWEST_NODES_TO_DOUBT
        and links
        and all(nodes.keys() >= set(cells[:2]) for _, cells in links)
        and 2 * sum(cells[1] in nodes for cells in nodes.values()) < len(nodes)
        and len({cells[2] for cells in nodes.values()}) > 1
    ):
        raise at_line(
            rows[0][0],
            f"the lines before line {links[0][0]} could be links, or nodes with their positions; "
            f"for nodes, begin with the line '{len(nodes)} {len(links)}', and for links, with a "
            "header that names source and target",
        )


def _is_count(word: str) -> bool:
    return word.isdecimal() and len(word) < 10


def _lists_nodes(rows: list[Row], nodes: int, links: int) -> bool:
    """Whether the rows are so many nodes and then so many links, as Inet writes them."""
    if not (nodes and links) or len(rows) != nodes + links:
        return False
    ids = {cells[0] for _, cells in rows[:nodes]}
    ends = chain.from_iterable(cells[:2] for _, cells in rows[nodes:])
    return len(ids) == nodes and ids.issuperset(ends)


def _take_nodes(rows: list[Row], nodes: int, draft: Draft) -> list[Row]:
    draft.nodes = [Entry({"id": cells[0], "pos": cells[1:3]}, line) for line, cells in rows[:nodes]]
    draft.guess(
        f"Took lines {rows[0][0]} to {rows[nodes - 1][0]} for nodes, and the rest for links."
    )
    return rows[nodes:]
