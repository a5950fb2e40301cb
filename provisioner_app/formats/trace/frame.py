"""A pandas DataFrame as a trace. It is read as its CSV would be, so pandas is never imported."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.formats.trace.columns import columns_of

_NAME = "requests"
_FIRST_ROW = 2  # Its line in the CSV.


class FrameText(NamedTuple):
    """A DataFrame as CSV. Workers get this, and need no pandas."""

    text: str

    @classmethod
    def of(cls, frame: Any, node_name: Callable[[Any], str]) -> "FrameText":
        """An index counts as a column if it has a name. `node_name` gives the text for an end."""
        with naming_rows():
            if frame.columns.nlevels > 1:
                raise InputError("its columns must have one level of headings")
            named = [x for x in frame.index.names if x is not None and x not in frame.columns]
            frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
            columns, _ = columns_of([str(each) for each in frame.columns])
        for at, column in enumerate(columns):
            cells = frame.iloc[:, at]
            if column.field in ("source", "destination"):
                frame.isetitem(at, cells.astype(object).map(node_name, na_action="ignore"))
            elif cells.dtype == object:
                frame.isetitem(at, cells.map(_plain, na_action="ignore").astype(object))
        return cls(frame.to_csv(index=False, lineterminator="\n"))


def _plain(cell: Any) -> Any:
    """Inside a list, numpy's values would print with the names of their types."""
    if hasattr(cell, "ndim") and cell.ndim:
        cell = cell.tolist()
    if isinstance(cell, dict):
        return {key: _plain_item(each) for key, each in cell.items()}
    return [*map(_plain_item, cell)] if isinstance(cell, list | tuple) else cell


def _plain_item(item: Any) -> Any:
    return item.tolist() if hasattr(item, "tolist") else _plain(item)


@contextmanager
def naming_rows() -> Iterator[None]:
    """Make an error name a row's position, as `iloc` takes it, in place of a line of the CSV."""

    def place(line: re.Match[str]) -> str:
        row = int(line[1]) - _FIRST_ROW
        return f"row {row}: " if row >= 0 else ""

    try:
        yield
    except InputError as error:
        raise InputError(re.sub("^line ([0-9]+): ", place, str(error)), _NAME) from None
