import pytest
from postgres import PostgresServer
from runbridge.store import Store


@pytest.fixture(scope="session")
def server():
    with PostgresServer() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    if request.param == "sqlite":
        return tmp_path / "store.db"
    return request.getfixturevalue("server").new_database()


@pytest.fixture
def store(location):
    with Store(location) as opened:
        yield opened


@pytest.fixture
def other(store, location):
    """A second driver on the same store."""
    with Store(location) as opened:
        yield opened
