"""Real observations, through the command line."""

import os

import numpy as np
import pytest
from astropy import units as u

from ..io import observed


def test_salsa_with_shared_channels(grid, observations):
    observed.check_salsa(grid(observations / "salsa_hi_spectra.fits").fit, observations)


def test_salsa_with_each_row_shifted(grid, observations):
    path = observations / "salsa_hi_spectra.fits"
    fit = grid(path, "--subtract-velocity", "VELO-LSR").fit
    observed.check_salsa_lsr(fit, observations)
    assert fit.wcs.wcs.specsys == "LSRK"


def test_rotation_measures(grid, observations):
    run = grid(observations / "rotation_measures.csv")
    observed.check_rotation_measures(run.fit)
    assert "assumed that ra, dec are in ICRS and in deg" in run.err
    assert "scatter more than their errors say" in run.out


def test_decam_exposures_combined(grid, observations):
    run = grid(
        *observed.decam_files(observations, "ooi"),
        *("--weight", *observed.decam_files(observations, "oow")),
        *("--flags", *observed.decam_files(observations, "ood")),
        *("--offset", *-observed.DECAM_SKIES),
        *("--scale", *observed.DECAM_SCALES),
    )
    observed.check_decam(run.fit, observations)


def test_one_decam_exposure(grid, observations):
    path = observed.decam_files(observations, "ooi")[0]
    fit = grid(path).fit
    before = observed.centroid(*observed.image_and_wcs(path))
    assert observed.centroid(fit.value, fit.wcs).separation(before) < 0.05 * u.arcsec


def test_muse_north_up(grid, observations):
    observed.check_muse(grid(observations / "muse_udf_cube.fits").fit, observations)


def test_srt_beam_keeps_its_lattice(grid, observations):
    fit = grid(observations / "srt_beam_map.txt").fit
    observed.check_beam(fit, observations)
    assert fit.value.shape == (100, 100)


@pytest.mark.parametrize("words", [(), ("--value", "Ch0")])
def test_srt_subscan_explains_itself(grid, observations, words):
    run = grid(observations / "srt_subscan.fits", *words)
    assert run.status == 1
    assert "lie on one line" in run.err
    assert os.listdir() == []


def test_srt_subscan_along_its_line(grid, observations):
    words = "--frame none --coords decj2000 --value Ch0"
    fit = grid(observations / "srt_subscan.fits", *words.split()).fit
    assert fit.value.ndim == 1
    assert abs(np.nanmedian(fit.value) - 826) < 1
