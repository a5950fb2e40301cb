"""What was released keeps working. surface.txt may gain lines, and never loses one."""

from pathlib import Path

from tests.released.surface import surface


def test_nothing_that_was_released_is_gone_or_changed():
    released = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
    assert {line.split()[0] for line in released} == {
        *("route", "field", "metric", "command", "setting", "python", "attribute")
    }
    assert sorted(released - surface()) == []
