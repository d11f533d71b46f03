"""The same options give the same window and map from Python, the command and Dask."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table

from resampler import Fit, PolynomialResampler, SkyResampler
from resampler._cli import main

X, Y, VALUES = np.random.default_rng(0).uniform(0, 10, (3, 4000))


def test_a_finite_sigma_gives_three_sigma():
    np.testing.assert_array_equal(
        PolynomialResampler((X, Y), VALUES, sigma=1).window, 3
    )
    window = PolynomialResampler((X, Y), VALUES, sigma=(1, np.inf)).window
    assert window.tolist() == [3, PolynomialResampler((X, Y), VALUES).window[1]]
    sky = SkyCoord(X, Y, unit="deg")
    assert SkyResampler(sky, VALUES, sigma=[1, 2] * u.arcmin).window == 6 * u.arcmin
    assert SkyResampler(sky, VALUES, sigma=40 * u.deg).window == 90 * u.deg


@pytest.mark.parametrize("dask", ["", "--tile 40"])
@pytest.mark.parametrize(
    ("flags", "options"),
    [("--sigma 1deg", {"sigma": 1 * u.deg}), ("--pixel 2deg", {}), ("", {})],
)
def test_the_command_makes_pythons_map(tmp_path, flags, options, dask):
    if dask:
        pytest.importorskip("resampler.dask")
    table, path = tmp_path / "table.fits", tmp_path / "map.fits"
    Table({"ra": X * u.deg, "dec": Y * u.deg, "flux": VALUES}).write(table)
    words = f"grid {table} -q -o {path} {flags} {dask}"
    assert main(words.split()) == 0
    made = Fit.read(path)
    fit = SkyResampler(SkyCoord(X, Y, unit="deg"), VALUES, **options).on_wcs(made.wcs)
    assert u.allclose(fit.options["window"], made.options["window"], rtol=1e-9)
    np.testing.assert_allclose(made.value, fit.value, rtol=1e-6)
