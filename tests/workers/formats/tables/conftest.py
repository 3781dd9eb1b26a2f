import pytest
from runbridge.workers.formats.tables import TableOptions, load_table, read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it with these settings."""

    def read(content, name="t.csv", keys=(), names=(), **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TableOptions(**options), text_columns=keys, names=names)

    return read


@pytest.fixture
def doubts(tmp_path):
    """The warnings that come with such a file."""

    def doubts(content, name="t.csv", keys=(), **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_table(path, TableOptions(**options), text_columns=keys).warnings

    return doubts
