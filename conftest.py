"""Settings and fixtures shared by the tests and the doctests."""

import os
from pathlib import Path

import pytest
from astropy.utils import iers
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"
iers.conf.auto_download = False

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def observations():
    """The folder of real observations, which is not part of the project."""
    folder = Path(__file__).resolve().parent.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real observations are not in ../shared/data")
    return folder
