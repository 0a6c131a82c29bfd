import pytest
from distributed import Client

from tests.adapters.helpers import loopback_cluster


@pytest.fixture(scope="package")
def client():
    """Two worker processes, which are restarted when a test kills one."""
    with loopback_cluster(processes=True) as cluster, Client(cluster, set_as_default=False) as c:
        yield c
