"""The one place where bytes from a user's file become text, and text becomes a file."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from provisioner_app.core.errors import InputError

MAX_FILE_CHARS = 64 * 2**20
MAX_LINE_CHARS = 2**20
FORMULA_STARTS = ("=", "+", "-", "@")  # A spreadsheet runs a cell that begins with one.

_BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
}
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*\bencoding\s*=\s*[\"']([A-Za-z][\w.-]*)", re.IGNORECASE)
_UNREADABLE = re.compile("[\0\ud800-\udfff]")
_MARK_BAD_BYTES = "provisioner.mark"


def _mark_bad_byte(error: UnicodeError) -> tuple[str, int]:
    """Unlike "surrogateescape", this also marks bad bytes below 128, which UTF-16 can have."""
    assert isinstance(error, UnicodeDecodeError)
    return chr(0xDC00 + error.object[error.start]), error.end


codecs.register_error(_MARK_BAD_BYTES, _mark_bad_byte)


def read_text(path: Path) -> str:
    """A file's text, in the encoding that it marks or else UTF-8, with "\\n" for line ends."""
    with naming(path), _opened(path) as file:
        if path.stat().st_size > 4 * MAX_FILE_CHARS:  # Too long in any encoding.
            raise _too_large()
        text = file.read(MAX_FILE_CHARS + 1)
        if len(text) > MAX_FILE_CHARS:
            raise _too_large()
        _check_readable(text, 1, file.encoding)
        return text.lstrip("\ufeff").removesuffix("\x1a")


def read_lines(path: Path) -> Iterator[str]:
    """As `read_text`, a line at a time and of any length. Use it inside `naming(path)`."""
    with _opened(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARS + 1), ""), 1):
            if len(line) > MAX_LINE_CHARS:
                raise at_line(number, f"a line may have at most {MAX_LINE_CHARS:,} characters")
            _check_readable(line, number, file.encoding)
            # Concatenated files keep their byte order marks.
            yield line.lstrip("\ufeff").removesuffix("\x1a")


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """Open a UTF-8 file that replaces `path` only once it is completely written."""
    with naming(path):
        if path.exists() and not path.is_file():  # A pipe or a terminal cannot be replaced.
            with path.open("w", encoding="utf-8", newline="") as file:
                yield file
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}")
        file = draft.open("x", encoding="utf-8", newline="")
    try:
        with file:
            yield file
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise _refused_by_system(error, path) from None
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the file's name before the message of any error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), str(path)) from None
    except OSError as error:
        raise _refused_by_system(error, path) from None


def at_line(line: int, cause: object) -> InputError:
    return InputError(str(cause), f"line {line}")


def quoted(value: object) -> str:
    """A value from a file, shortened and safe to print."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}..."


def _refused_by_system(error: OSError, path: Path | str) -> InputError:
    return InputError((error.strerror or str(error)).lower(), str(path))


def _too_large() -> InputError:
    return InputError(f"the file is larger than the limit of {MAX_FILE_CHARS >> 20} MiB")


@contextmanager
def _opened(path: Path) -> Iterator[io.TextIOWrapper]:
    with path.open("rb") as file:
        encoding = _encoding_of(file.peek(256)[:256])
        try:
            text = io.TextIOWrapper(file, encoding, _MARK_BAD_BYTES)
        except LookupError:
            raise at_line(1, f"the declared encoding {encoding!r} is unknown") from None
        with text:
            try:
                yield text
            except UnicodeError:
                raise at_line(1, f"the file is not in its declared encoding, {encoding}") from None


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for signature, what in _NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"the file is {what}")
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > len(half) / 2:
            return encoding
    declared = _XML_ENCODING.match(head)
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return "utf-8"


def _check_readable(text: str, first_line: int, encoding: str) -> None:
    if not (found := _UNREADABLE.search(text)):
        return
    line = first_line + text.count("\n", 0, found.start())
    if found[0] == "\0":
        raise at_line(line, "there is a zero byte; this is not a text file")
    before = text[max(0, found.start() - 20) : found.start()].rpartition("\n")[2].lstrip()
    raise at_line(
        line,
        f"the byte {ord(found[0]) & 0xFF:#04x} after {before!r} is not "
        f"{encoding.removesuffix('-sig').upper()}; if the file is in a legacy code page such as "
        "Windows-1252, save it as UTF-8",
    )
