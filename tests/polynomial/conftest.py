import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="package")
def serial_blas():
    """On a busy machine, threads make the oracle's small matrices very slow."""
    with threadpool_limits(1, "blas"):
        yield
