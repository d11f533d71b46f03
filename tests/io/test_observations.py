"""Real observations, through Python."""

import numpy as np
import pytest
from astropy import units as u

from resampler import PolynomialResampler, ResamplerWarning, SkyResampler, optimal_wcs
from resampler.io import join_samples, read_samples

from . import observed


def test_salsa_with_shared_channels(observations):
    samples = read_samples(observations / "salsa_hi_spectra.fits")
    target = optimal_wcs(samples.coordinates, 3 * u.deg, projection="CAR")
    observed.check_salsa(SkyResampler(**samples).on_wcs(*target), observations)


def test_salsa_with_each_row_shifted(observations):
    path = observations / "salsa_hi_spectra.fits"
    samples = read_samples(path, subtract_velocity="VELO-LSR")
    target = optimal_wcs(
        samples.coordinates,
        4 * u.deg,
        spectral=samples.spectral,
        spectral_step=samples.channel_width,
    )
    r = SkyResampler(**samples, window=(9 * u.deg, 5 * u.km / u.s), order=1)
    observed.check_salsa_lsr(r.on_wcs(*target), observations)


def test_rotation_measures(observations):
    with pytest.warns(ResamplerWarning, match="l, b are in deg"):
        samples = read_samples(observations / "rotation_measures.csv", frame="galactic")
    r = SkyResampler(**samples, window=30 * u.deg, order=1)
    fit = r.on_wcs(*optimal_wcs(samples.coordinates, 5 * u.deg))
    observed.check_rotation_measures(fit)


def test_decam_exposures_combined(observations):
    files = (observed.decam_files(observations, kind) for kind in ("ooi", "oow", "ood"))
    samples = join_samples(
        (read_samples(image, weight=weight, flags=flags) - sky) * scale
        for image, weight, flags, sky, scale in zip(
            *files, observed.DECAM_SKIES, observed.DECAM_SCALES, strict=True
        )
    )
    target = optimal_wcs(samples.coordinates, samples.pixel_size)
    fit = SkyResampler(**samples).on_wcs(*target, outputs=["error", "reduced_chi2"])
    observed.check_decam(fit, observations)


def test_muse_north_up(observations):
    samples = read_samples(observations / "muse_udf_cube.fits")
    target = optimal_wcs(samples.coordinates, samples.pixel_size)
    observed.check_muse(SkyResampler(**samples).on_wcs(*target), observations)


def test_srt_beam(observations):
    samples = read_samples(observations / "srt_beam_map.txt", frame="none")
    axis = np.linspace(-0.0015, 0.0015, 151)
    fit = PolynomialResampler(**samples).on_grid(axis, axis)
    observed.check_beam(fit, observations)


def test_srt_subscan_is_a_line(observations):
    samples = read_samples(observations / "srt_subscan.fits", value="ch0")
    assert abs(samples.coordinates.dec.mean() - 64.14 * u.deg) < 0.05 * u.deg
    with pytest.raises(ValueError, match="one line"):
        optimal_wcs(samples.coordinates)
    target = optimal_wcs(samples.coordinates, 20 * u.arcsec, margin=1 * u.arcmin)
    with pytest.warns(ResamplerWarning, match="one line"):
        SkyResampler(**samples, window=1 * u.arcmin).on_wcs(*target)
