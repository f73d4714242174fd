import psycopg
import pytest

from cage_agents.runtime import open_store
from tests.runtime.postgres import postgres  # noqa: F401
from tests.runtime.support import clock  # noqa: F401


@pytest.fixture(scope="session")
def postgres_url(request):
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def url(request, tmp_path):
    """The address of an empty store of the kind that the test is parametrised with."""
    if request.param == "postgres":
        address = request.getfixturevalue("postgres_url")
        with psycopg.connect(address) as connection:
            connection.execute("DROP TABLE IF EXISTS cage_version, cage_state, cage_log")
        return address
    return f"sqlite:///{tmp_path}/cage.db" if request.param == "sqlite" else None


def pytest_generate_tests(metafunc):
    if "url" in metafunc.fixturenames:
        kinds = (
            ["memory", "sqlite", "postgres"] if "store" in metafunc.fixturenames else ["sqlite", "postgres"]
        )
        metafunc.parametrize("url", kinds, indirect=True)


@pytest.fixture
def store(url):
    with open_store(url) as opened:
        yield opened
