"""spectral-cube finds the unit, the beam and the velocities of a gridded cube."""

import warnings

import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from numpy.testing import assert_allclose, assert_array_equal

from resampler import Fit

from .conftest import REST

with warnings.catch_warnings(action="ignore"):  # of its own use of astropy
    spectral_cube = pytest.importorskip("spectral_cube")

pytestmark = pytest.mark.filterwarnings(
    "ignore:hdu= was not specified", "ignore::astropy.wcs.FITSFixedWarning"
)
KMS = u.km / u.s


def opened(path):
    cube, fit = spectral_cube.SpectralCube.read(path, memmap=False), Fit.read(path)
    assert_array_equal(cube.unmasked_data[:], fit.value.squeeze())
    return cube.with_spectral_unit(KMS, velocity_convention="radio")


@pytest.mark.parametrize("name", ["cube.fits", "stokes.fits"])
def test_an_interferometers_cube(written, name):
    cube = opened(written("grid", name))
    assert cube.unit == u.Jy / u.beam
    beam = [cube.beam.major, cube.beam.minor, cube.beam.pa]
    assert u.allclose(beam, [0.06, 0.04, 25] * u.deg, rtol=0.03)
    assert_allclose(cube.spectral_axis.value, -20 + 2.5 * np.arange(32), atol=1e-9)
    assert cube.wcs.wcs.specsys == "LSRK"


@pytest.mark.parametrize("doppler", [[], ["--doppler", "radio"]])
def test_a_single_dishs_spectra(written, doppler):
    cube = opened(written("grid", "dish.fits", "--beam", "6arcmin", *doppler))
    assert cube.unit == u.K
    assert 6 * u.arcmin <= cube.beam.minor == cube.beam.major < 6.6 * u.arcmin
    expected = constants.c * 1e4 * (np.arange(32) - 8) / REST
    assert u.allclose(cube.spectral_axis, expected, atol=1e-6 * KMS)
    assert cube.wcs.wcs.specsys == "LSRK"
