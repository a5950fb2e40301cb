import codecs
import gzip
import os

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.text import MAX_FILE_CHARS, read_lines, read_text, writing

TEXT = "first\nMalmö to Århus\n"


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        codecs.BOM_UTF8 + TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode() + b"\x1a",
    ],
)
def test_marked_encodings_and_line_ends_read_alike(saved, content):
    path = saved("file", content)
    assert read_text(path) == "".join(read_lines(path)) == TEXT


@pytest.mark.parametrize("declared", ["ISO-8859-1", "windows-1252"])
def test_xml_is_read_in_its_declared_encoding(saved, declared):
    text = f'<?xml version="1.0" encoding="{declared}"?><a>Malmö</a>'
    assert read_text(saved("file", text.encode(declared))) == text


@pytest.mark.parametrize("read", [read_text, lambda path: list(read_lines(path))])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("cp1252"), "line 2: the byte 0xf6 after 'Malm' is not UTF-8.*code page"),
        (TEXT.encode("utf-16")[:-1], "line 2: the byte 0x0a .* is not UTF-16"),
        (b"first line\nof two\0", "line 2: there is a zero byte"),
        (b"PK\x03\x04rest", "a spreadsheet"),
        (gzip.compress(b"text", mtime=0), "gzip"),
        (b'<?xml version="1.0" encoding="klingon"?>', "line 1: .*'klingon' is unknown"),
        (b'<?xml version="1.0" encoding="zlib"?>', "line 1: .*'zlib' is unknown"),
    ],
)
def test_what_is_not_text_is_named(saved, read, content, message):
    with pytest.raises(InputError, match=message):
        read(saved("file", content))


def test_missing_files_and_folders_are_bad_input(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a directory"):
        read_text(tmp_path)


def test_limits(saved):
    huge = saved("huge", "x")
    os.truncate(huge, 5 * MAX_FILE_CHARS)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        read_text(huge)
    with pytest.raises(InputError, match="line 2: a line may have at most"):
        list(read_lines(saved("long", "short\n" + "x" * 2**21)))


def test_a_failed_write_leaves_the_old_file_and_nothing_else(saved, tmp_path):
    path = saved("file", "old")
    with pytest.raises(KeyboardInterrupt), writing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_write_keeps_the_mode_and_follows_a_link(saved, tmp_path):
    path = saved("file", "old")
    path.chmod(0o600)
    (link := tmp_path / "link").symlink_to(path)
    with writing(link) as file:
        file.write("new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )


def test_writing_into_a_missing_folder_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="file: no such file"), writing(tmp_path / "no" / "file"):
        pass
