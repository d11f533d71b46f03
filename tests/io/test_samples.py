"""Scaling, offsetting and joining."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from numpy.testing import assert_allclose, assert_array_equal

from resampler import PolynomialResampler, SkyResampler
from resampler.io import Samples, join_samples

SKY = SkyCoord([10, 20] * u.deg, [30, 40] * u.deg)
SPECTRA = np.array([[1, 2, 3], [4, 5, 6]], np.float32)


def spectra(**more):
    return Samples(SKY, SPECTRA * u.K, **{"error": [1.0, 2] * u.K} | more)


def test_offset_leaves_the_errors_and_scale_takes_them_along():
    samples = -2 * (spectra() - 500 * u.mK)
    assert_array_equal(samples.values, (1 - 2 * SPECTRA) * u.K)
    assert_array_equal(samples.error, [2, 4] * u.K)
    assert samples.values.dtype == np.float32


def test_scale_with_a_unit_on_either_side():
    gain = 2 * u.Jy / u.K
    for samples in (spectra() * gain, gain * spectra(), spectra() / (1 / gain)):
        assert_array_equal(samples.values, 2 * SPECTRA * u.Jy)
        assert_array_equal(samples.error, [2, 4] * u.Jy)


def test_scale_for_each_sample_and_for_each_channel():
    by_sample = np.array([1, 10]) * spectra()
    assert_array_equal(by_sample.values.value, SPECTRA * [[1], [10]])
    assert_array_equal(by_sample.error.value, [1, 20])
    by_channel = spectra() / [[1, 2, 4]]
    assert_array_equal(by_channel.error.value, [[1, 0.5, 0.25], [2, 1, 0.5]])


@pytest.mark.parametrize("scale", [1e-50, 1e50])
def test_float32_is_widened_rather_than_lost(scale):
    assert_allclose((spectra() * scale).values.value, np.float64(SPECTRA) * scale)


@pytest.mark.parametrize(
    ("operate", "message"),
    [
        (lambda s: s - 1, "offset has no unit"),
        (lambda s: s + 1 * u.m, "does not convert"),
        (lambda s: s * 0, "scale is 0"),
        (lambda s: s * np.nan, "must be finite"),
        (lambda s: s * [1, 2, 3], r"shape \(3,\)"),
    ],
)
def test_bad_operands(operate, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        operate(spectra())


def test_join_converts_frames_and_units_and_fills_masks():
    other = Samples(
        SKY.galactic, SPECTRA * u.mK, error=SPECTRA * u.mK, mask=np.array([True, False])
    )
    joined = join_samples([spectra(), other])
    assert_allclose(joined.coordinates.ra.deg, [10, 20, 10, 20])
    assert_allclose(joined.values.to_value(u.K), [*SPECTRA, *SPECTRA / 1000], 1e-6)
    expected = [[1, 1, 1], [2, 2, 2], *SPECTRA / 1000]
    assert_allclose(joined.error.to_value(u.K), expected, 1e-6)
    assert_array_equal(joined.mask, [False, False, True, False])


def test_join_of_other_channels():
    first = spectra(spectral_axis=[1, 2, 3] * u.GHz)
    assert join_samples([first, first]).values.shape == (4, 3)
    joined = join_samples([first, spectra(spectral_axis=[1500, 2500, 3500] * u.MHz)])
    assert_allclose(joined.spectral.value, [1, 2, 3] * 2 + [1.5, 2.5, 3.5] * 2)
    assert_array_equal(joined.error.value, [1, 1, 1, 2, 2, 2] * 2)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (spectra(error=None), "their errors.*set 2 has none"),
        (Samples(([1, 2],), SPECTRA), "set 1 has the sky and set 2 has 1 flat"),
        (spectra() / u.K * u.m, "set 2 is in m"),
        (spectra(spectral_axis=[1, 2, 3] * u.GHz), "their spectral coordinates"),
        (Samples(SKY, [1, 2] * u.K, error=[1, 2] * u.K), "their channels"),
        ("file.fits", "list of one or more Samples"),
    ],
)
def test_what_cannot_be_joined(other, message):
    with pytest.raises(ValueError, match=message):
        join_samples([spectra(), other])


def test_samples_go_straight_into_a_resampler():
    flat = Samples(([0.0, 1, 2],), np.array([1.0, 99, 3]), mask=np.arange(3) == 1)
    options = {"order": 0, "window": 5}
    for r in (PolynomialResampler(**flat, **options), flat.resampler(**options)):
        assert_allclose(r.at([1.0]).value, 2)
    options["window"] = 1 * u.deg
    for r in (SkyResampler(**spectra(), **options), spectra().resampler(**options)):
        fit = r.at(SKY)
        assert_allclose(fit.value, SPECTRA * u.K)
        assert_allclose(fit.error[:, 0], [1, 2] * u.K)


def test_pickle():
    assert_array_equal(pickle.loads(pickle.dumps(spectra())).values, SPECTRA * u.K)
