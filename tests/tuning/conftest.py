import numpy as np
import pytest


@pytest.fixture(scope="session")
def srt(observations):
    """Offsets in arcsec, and power: the Sardinia Radio Telescope map of pyoof."""
    table = np.loadtxt(observations / "srt_beam_map.txt")
    return np.degrees(table[:, :2]) * 3600, table[:, 2]
