import pytest

from tests.support.inputs import read_path


@pytest.fixture
def read_saved(tmp_path):
    """Saves content as a file, and reads that."""

    def read(content, **settings):
        path = tmp_path / "flows"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, **settings)

    return read
