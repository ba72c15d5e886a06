import pytest


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes to a file, by default with no suffix that could reveal the format."""

    def write(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
