"""Maps and cubes on the sky agree with the fit in memory."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.wcs import Sip
from astropy.wcs.wcsapi import SlicedLowLevelWCS

from resampler import SkyResampler, Status, optimal_wcs

from .common import assert_same, lazy, sky_wcs

pytest.importorskip("distributed")

from resampler.dask import resample_wcs


def around(centre, radius, size=4000, channels=(), frame="icrs"):
    rng = np.random.default_rng(0)
    distance = np.arccos(rng.uniform(np.cos(np.radians(radius)), 1, size)) * u.rad
    middle = SkyCoord(*centre, unit="deg", frame=frame)
    where = middle.directional_offset_by(rng.uniform(0, 360, size) * u.deg, distance)
    return where, rng.normal(5, 1, (size, *channels)), rng.uniform(1, 2, size)


def both(samples, wcs, shape, chunks, **options):
    where, values, error = samples
    expected = SkyResampler(where, values * u.K, error=error * u.K, **options)
    lon, lat = lazy(where.data.lon.deg), lazy(where.data.lat.deg)
    options |= {"frame": where.frame, "error": lazy(error), "unit": u.K}
    asked = {"outputs": ("error", "count", "gradient")}
    fit = resample_wcs(
        lon, lat, lazy(values), wcs, shape, chunks=chunks, **options, **asked
    )
    return fit, expected.on_wcs(wcs, shape, **asked)


@pytest.mark.parametrize("centre", [(0, 10), (30, 90), (200, -89.5)])
def test_seam_and_poles(cluster, centre):
    wcs, chunks = sky_wcs(centre, 0.1, (25, 30)), ((12, 1, 12), (4, 11, 15))
    fit, expected = both(
        around(centre, 1.4), wcs, (25, 30), chunks, window=9 * u.arcmin
    )
    assert_same(fit.compute(), expected, 400)


@pytest.mark.parametrize(
    ("projection", "window"), [("AIT", 12), ("CAR", 12), ("ZEA", 80)]
)
def test_whole_sky_in_another_frame(cluster, projection, window):
    wcs = sky_wcs((0, 0), 9, (24, 44), projection, ("GLON", "GLAT"))
    fit, expected = both(
        around((0, 0), 180), wcs, (24, 44), (7, 11), window=window * u.deg
    )
    assert Status.BAD_POINT in expected.status
    assert_same(fit.compute(), expected, 400)


def test_adaptive_in_another_frame():
    samples = around((266.4, -28.9), 1.2)
    wcs = sky_wcs((0, 0), 0.1, (14, 14), axes=("GLON", "GLAT"))
    fit, expected = both(
        samples, wcs, (14, 14), 7, window=0.2 * u.deg, adaptive="shaped"
    )
    assert_same(fit.compute(), expected, 190)


def test_distorted_sliced_and_tiny_pixels():
    centre, pixel = (83.12345678901234, 22.12345678901234), 1e-5
    samples = around(centre, 20 * pixel)
    wcs = sky_wcs(centre, pixel, (24, 24))
    cut = SlicedLowLevelWCS(wcs, np.s_[4:, 2:])
    bent = sky_wcs(centre, pixel, (24, 24), "TAN-SIP")
    terms = np.array([[0, 0, 0.01], [0, 0.02, 0], [-0.01, 0, 0]])
    bent.sip = Sip(terms, terms.T, None, None, bent.wcs.crpix)
    for each in (wcs, cut, bent):
        fit, expected = both(samples, each, (20, 22), 8, window=3 * pixel * u.deg)
        assert_same(fit.compute(), expected, 300)


@pytest.mark.parametrize("order", [None, (1, 2, 3), (3, 1, 2)])
def test_cube_of_shared_channels(cluster, order):
    samples = around((0, 0), 1, channels=(5,), frame="galactic")
    axis = np.arange(5) * u.km / u.s
    wcs, shape = sky_wcs((0, 0), 0.1, (12, 14), axes=("GLON", "GLAT")), (12, 14)
    options = {"window": 0.2 * u.deg, "spectral_axis": axis}
    if order is not None:
        wcs = SkyResampler(*samples[:2], **options).on_wcs(wcs, shape).wcs.sub(order)
        shape = tuple((14, 12, 5)[k - 1] for k in order[::-1])
    fit, expected = both(samples, wcs, shape, (3, 7, 4), **options)
    assert fit.value.chunksize == (3, 7, 4)
    assert fit.wcs.wcs.compare(expected.wcs.wcs)
    assert_same(fit.compute(), expected, 800)


def test_spectral_coordinate_for_each_sample(cluster):
    samples = around((10, 40), 1, 8000)
    frequency = np.random.default_rng(1).uniform(1419, 1421, 8000) * u.MHz
    doppler = u.doppler_radio(1420 * u.MHz)
    wcs, shape = optimal_wcs(
        samples[0], 0.2 * u.deg, spectral=frequency, spectral_step=0.25 * u.MHz
    )
    options = {"spectral": frequency, "equivalencies": doppler, "order": 1}
    window = 0.25 * u.deg, 60 * u.km / u.s
    fit, expected = both(samples, wcs, shape, (3, 6, 6), window=window, **options)
    assert_same(fit.compute(), expected, 400)
