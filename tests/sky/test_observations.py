"""Real observations, read with astropy alone."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

from resampler import ResamplerWarning, SkyResampler, Status, optimal_wcs

from . import brute


def test_rotation_measures_over_the_whole_sky(observations):
    table = Table.read(observations / "rotation_measures.csv")
    positions = SkyCoord(table["ra"], table["dec"], unit="deg")
    values, error = (np.array(table[name], float) for name in ("rm", "rm_err"))
    usable = error > 0
    options = {"error": error, "mask": ~usable, "order": 1}
    wcs, shape = optimal_wcs(positions, 15 * u.deg, frame="galactic")
    fit = SkyResampler(positions, values, window=30 * u.deg, **options).on_wcs(wcs)
    on_sky = fit.status != Status.BAD_POINT
    pixels = brute.pixel_positions(wcs, shape)[on_sky]
    want = brute.fit(positions, values, pixels, u.deg, window=30, **options)
    assert np.mean(want.status == Status.OK) > 0.9
    np.testing.assert_allclose(fit.value[on_sky], want.value, rtol=1e-7)


def test_a_single_subscan_makes_no_map(observations):
    data = fits.getdata(observations / "srt_subscan.fits", "DATA TABLE", memmap=False)
    positions = SkyCoord(data["raj2000"], data["decj2000"], unit="rad")
    with pytest.raises(ValueError, match="one line"):
        optimal_wcs(positions)
    r = SkyResampler(positions, data["Ch0"], window=1 * u.arcmin)
    for pixel in 10 * u.arcsec, 1 * u.arcsec:
        with pytest.warns(ResamplerWarning, match="one line"):
            r.on_wcs(*optimal_wcs(positions, pixel))
