import pytest

from .common import local_cluster


@pytest.fixture(scope="package")
def shared_client():
    with local_cluster() as client:
        yield client


@pytest.fixture
def cluster(shared_client):
    """Two worker processes. Tests without this fixture run on the local scheduler."""
    import dask

    # A client in the configuration would keep workers from being restarted.
    with dask.config.set(scheduler="distributed"), shared_client.as_current():
        yield shared_client
