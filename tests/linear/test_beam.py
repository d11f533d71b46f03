import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

from resampler import PolynomialResampler, SkyResampler

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def test_a_gaussian_mean_widens_the_beam_in_quadrature_and_order_two_hardly():
    x = np.mgrid[-12:12:0.25, -12:12:0.25].reshape(2, -1).T
    options = {"window": 10, "sigma": (1, 1.5)}
    mean, quadratic = (
        PolynomialResampler(x, np.zeros(len(x)), order=order, **options).beam((0, 0))
        for order in (0, 2)
    )
    expected = np.hypot(8, FWHM_PER_SIGMA * np.array([1, 1.5]))
    np.testing.assert_allclose(mean.width(8), expected, 1e-7)
    np.testing.assert_allclose(mean.response(8), 64 / expected.prod(), 1e-7)
    assert (quadratic.width(8) - 8 < 0.4 * (expected - 8)).all()


def test_the_response_is_the_fit_of_a_source_across_a_seam():
    x = np.random.default_rng(0).uniform(0, 10, (800, 2))
    offsets = (x - [0.3, 5] + 5) % 10 - 5
    source = np.exp(-0.5 * np.sum((offsets * FWHM_PER_SIGMA / 2) ** 2, axis=1))
    r = PolynomialResampler(x, source, window=1.5, period=(10, None))
    beam = r.beam((9.9, 5.2))
    expected = r.at((9.9, 5.2)).value
    np.testing.assert_allclose(beam.response(2, [[0.4, -0.2]]), expected, 1e-10)
    np.testing.assert_allclose(beam.weights @ source[beam.samples], expected, 1e-10)


def test_offsets_on_the_sky_are_east_and_north():
    rng = np.random.default_rng(1)
    positions = SkyCoord(rng.uniform(0, 360, 500), rng.uniform(80, 90, 500), unit="deg")
    point = SkyCoord(30, 88, unit="deg")
    beam = SkyResampler(positions, np.ones(500), window=5 * u.deg).beam(point)
    distance = point.separation(positions[beam.samples])
    angle = point.position_angle(positions[beam.samples])
    for found, part in zip(beam.offsets, (np.sin(angle), np.cos(angle)), strict=True):
        assert u.allclose(found, distance * part, atol=1e-11 * u.deg)
    assert u.allclose(beam.width(600 * u.arcmin), 10 * u.deg, rtol=0.05)
    with pytest.raises(u.UnitsError, match="fwhm has no unit"):
        beam.width(10)


def test_a_beam_needs_one_fitted_point():
    r = PolynomialResampler(np.arange(9), np.ones(9), window=3)
    with pytest.raises(ValueError, match="holds 2 points"):
        r.beam([3, 4])
    with pytest.raises(ValueError, match="NO_SAMPLES"):
        r.beam(50)
    with pytest.raises(ValueError, match="falls between the samples"):
        r.beam(4.5).width(1e-3)
