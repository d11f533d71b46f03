import pytest
from threadpoolctl import threadpool_limits

from resampler import build_info


@pytest.fixture(autouse=True, scope="package")
def serial_blas():
    """On a busy machine, threads make the oracle's small matrices very slow."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def vector(request, monkeypatch):
    monkeypatch.setenv("RESAMPLER_VECTOR", request.param)
    if build_info()["vector"] != request.param:
        pytest.skip(f"this processor has no {request.param}")
