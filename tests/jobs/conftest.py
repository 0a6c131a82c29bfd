import pytest
from distributed import Client

from tests.adapters.helpers import loopback_cluster


@pytest.fixture(scope="package")
def client():
    """Workers as threads of this process, so that fixtures and patches reach them."""
    with loopback_cluster(processes=False) as cluster, Client(cluster, set_as_default=False) as c:
        yield c
