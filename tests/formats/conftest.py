import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file with this name, and gives its path."""

    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
