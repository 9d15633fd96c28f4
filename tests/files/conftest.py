import pytest

from modulant.data.files import read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name that tells nothing, and read them back."""

    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read
