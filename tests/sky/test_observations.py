"""Real observations, read with astropy alone."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from resampler import Fit, ResamplerWarning, SkyResampler, Status, optimal_wcs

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


@pytest.mark.parametrize(
    "name",
    ["muse_udf_cube.fits", "decam_z_dithers/c4d_140818_232043_ooi_z_ls9.N12.fits"],
)
@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_a_rotated_or_distorted_wcs_survives_a_cube_and_its_file(
    name, observations, tmp_path
):
    plane = WCS(fits.getheader(observations / name, 1)).celestial
    positions = brute.pixel_positions(plane, (6, 7))
    values = brute.noise(6, 7, 2)
    r = SkyResampler(
        positions, values, window=0.1 * u.arcsec, order=0, spectral_axis=[1, 2] * u.um
    )
    r.on_wcs(plane, (6, 7)).write(tmp_path / "cube.fits")
    fit = Fit.read(tmp_path / "cube.fits")
    np.testing.assert_allclose(fit.value, values.transpose(2, 0, 1), rtol=1e-12)
    stored, _ = fit.wcs.array_index_to_world(0, *np.indices((6, 7)))
    assert stored.separation(positions).max() < 1e-3 * u.mas


def test_a_single_subscan_makes_no_map(observations):
    data = fits.getdata(observations / "srt_subscan.fits", "DATA TABLE", memmap=False)
    positions = SkyCoord(data["raj2000"], data["decj2000"], unit="rad")
    with pytest.raises(ValueError, match="one line"):
        optimal_wcs(positions)
    r = SkyResampler(positions, data["Ch0"], window=1 * u.arcmin)
    for pixel in 10 * u.arcsec, 1 * u.arcsec:
        with pytest.warns(ResamplerWarning, match="one line"):
            r.on_wcs(*optimal_wcs(positions, pixel))
