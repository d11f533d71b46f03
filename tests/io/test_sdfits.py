"""Spectra in rows."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

from resampler import ResamplerWarning
from resampler.io import join_samples, read_samples

REST = 1.42e9
DATA = np.arange(12, dtype=np.float32).reshape(3, 4)
FREQUENCIES = REST + 1e4 * np.array([1, 0, -1, -2])


def sdfits(**more):
    """As the GBT writes it: padded shape, keywords for constants, unit in a column."""
    columns = {
        "DATA": DATA.reshape(3, 1, 1, 1, 4),
        "TUNIT1": ["K"] * 3,
        "CRVAL1": [REST] * 3,
        "CDELT1": [-1e4] * 3,
        "CTYPE2": ["RA"] * 3,
        "CRVAL2": [10.0, 11, 12],
        "CRVAL3": [1.0, 2, 3],
        "RADESYS": ["FK5"] * 3,
        "AZIMUTH": [5.0, 6, 7],
        "ELEVATIO": [5.0, 6, 7],
        "VLSR": [0.0, 1, -2] * u.km / u.s,
    }
    hdu = fits.BinTableHDU(Table(columns | more), name="SINGLE DISH")
    hdu.header.update(CTYPE1="FREQ-OBS", CRPIX1=2, CTYPE3="DEC", RESTFREQ=REST)
    return hdu


def test_shared_channels():
    samples = read_samples(sdfits())
    assert samples.coordinates.frame.name == "fk5"
    assert_allclose(samples.coordinates.dec.deg, [1, 2, 3])
    assert_array_equal(samples.values, DATA * u.K)
    assert samples.values.dtype == np.float32
    axis = samples.spectral_axis
    assert_allclose(axis.pixel_to_world_values(np.arange(4)), FREQUENCIES, rtol=1e-15)
    assert (axis.wcs.restfrq, axis.wcs.specsys) == (REST, "TOPOCENT")


def test_rows_that_differ_get_a_coordinate_for_each_channel():
    shifts = np.array([0, 3e3, -5e4])
    flags = DATA == 5
    samples = read_samples(sdfits(CRVAL1=REST + shifts, FLAGS=flags, ERR=[1.0, 2, 3]))
    assert samples.spectral_axis is None
    expected = (FREQUENCIES + shifts[:, None]).ravel()
    assert_allclose(samples.spectral.to_value(u.Hz), expected, rtol=1e-15)
    assert_allclose(samples.coordinates.ra.deg, np.repeat([10, 11, 12], 4))
    assert_array_equal(samples.values.value, DATA.ravel())
    assert_array_equal(samples.error.value, np.repeat([1, 2, 3], 4))
    assert_array_equal(samples.mask, flags.ravel())
    assert samples.channel_width == 10 * u.kHz


def test_subtract_velocity():
    samples = read_samples(sdfits(), subtract_velocity="vlsr")
    radio = (FREQUENCIES * u.Hz).to_value("km/s", u.doppler_radio(REST * u.Hz))
    expected = radio - np.array([[0], [1], [-2]])
    assert_allclose(samples.spectral.to_value("km/s"), expected.ravel(), atol=1e-9)
    assert samples.spectral.doppler_rest == REST * u.Hz
    assert samples.specsys == "LSRK"
    with pytest.raises(ValueError, match="in the frame LSRK"):
        join_samples([samples, read_samples(sdfits())])


def test_files_with_other_channels_are_joined_channel_by_channel():
    same = read_samples([sdfits(), sdfits()])
    assert same.values.shape == (6, 4)
    mixed = read_samples([sdfits(), sdfits(CRVAL1=[REST + 5e5] * 3)])
    expected = np.concatenate([np.tile(FREQUENCIES + df, 3) for df in (0, 5e5)])
    assert_allclose(mixed.spectral.to_value(u.Hz), expected, rtol=1e-15)
    assert mixed.spectral.doppler_rest == REST * u.Hz


def test_mixed_rows():
    with pytest.warns(ResamplerWarning, match="differ in CRVAL4"):
        read_samples(sdfits(CRVAL4=[-5, -6, -5]))
    with pytest.raises(ValueError, match="CTYPE2 differs between rows"):
        read_samples(sdfits(CTYPE2=["RA", "GLON", "RA"]))
