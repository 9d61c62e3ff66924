import pytest

from tests.support.clusters import NatsServer


@pytest.fixture(scope="session")
def nats(tmp_path_factory):
    """For the tests that do it no harm."""
    with NatsServer(tmp_path_factory.mktemp("nats")) as server:
        yield server
