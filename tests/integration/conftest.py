import pytest

from tests.servers import serve


@pytest.fixture(scope="session")
def server():
    with serve() as running:
        yield running
