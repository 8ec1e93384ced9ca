import pytest


@pytest.fixture
def save(tmp_path):
    """Write text as UTF-8, or bytes as they are, and return the path."""

    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write
