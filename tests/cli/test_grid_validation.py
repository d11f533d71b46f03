"""``resampler grid --tune`` and ``--reject-outliers``."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS

from resampler import tune
from resampler.io import read_samples


@pytest.fixture
def table(tmp_path):
    """A slope in declination with noise of 0.1 K, and ten spikes of 50 K."""
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(0, 0.1, (2, 1000))
    flux = rng.normal(10 * dec, 0.1) + 50 * (np.arange(1000) < 10)
    path = tmp_path / "samples.ecsv"
    QTable({"ra": ra * u.deg, "dec": dec * u.deg, "flux": flux * u.K}).write(path)
    return path


def test_outliers_are_rejected_and_recorded(grid, table):
    assert np.nanmax(grid(table).fit.value) > 5 * u.K
    run = grid(table, "--overwrite", "--reject-outliers")
    assert np.nanmax(run.fit.value) < 2 * u.K
    assert "rejected 10 of 1000" in run.out
    assert "rejected 10 of 1000" in str(fits.getheader("map.fits")["HISTORY"])
    assert "rejected 0 of" in grid(table, "--overwrite", "--reject-outliers", 1e4).out


def test_the_map_is_made_with_the_tuned_options(grid, table):
    run = grid(table, "--tune")
    best = tune(**read_samples(table, frame="icrs"))
    assert run.fit.options["order"][0] == best.options["order"]
    assert run.fit.options["sigma"][0] == best.options["sigma"]
    assert f"fit: order {best.options['order']};" in run.out


def test_tuning_follows_rejection_and_keeps_what_is_given(grid, table):
    pytest.importorskip("matplotlib")
    run = grid(table, "--reject-outliers", "--order", 1, "--tune-plot", "scores.png")
    assert run.fit.options["order"] == (1, 1)
    assert float(run.out.partition("rms residual ")[2].split()[0]) < 0.11
    assert Path("scores.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--reject-outliers", "0"], "threshold is 0"),
        (["--tune", "--adaptive", "scaled"], "leave adaptive out"),
        (["--reject-outliers", "--workers", "1"], "not work with Dask"),
        (["--tune-plot", "scores.txt"], "--tune-plot scores.txt must end in"),
    ],
)
def test_bad_options(grid, table, words, message):
    run = grid(table, *words)
    assert run.status
    assert message in run.err


@pytest.mark.parametrize("count", [1, 3])
def test_images_are_cleaned_and_tuned(grid, tmp_path, count):
    rng = np.random.default_rng(0)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [-1e-4, 1e-4]
    wcs.wcs.crval = 30, 20
    y, x = np.indices((32, 32))
    paths = [tmp_path / f"exposure{k}.fits" for k in range(count)]
    for k, path in enumerate(paths):
        wcs.wcs.crpix = 17 + k / 3, 17 - k / 3
        image = rng.normal(
            20 * np.exp(-(np.hypot(x - 16 - k / 3, y - 16 + k / 3) ** 2) / 18)
        )
        image[6 + 2 * k, 8:14] += 100
        error = fits.ImageHDU(np.ones(image.shape), name="ERR")
        fits.HDUList([fits.PrimaryHDU(image, wcs.to_header()), error]).writeto(path)
    run = grid(*paths, "--reject-outliers", "--tune")
    assert f"rejected {6 * count} of" in run.out
    assert run.fit.options["max_gain"] == 2
    assert np.nanmax(run.fit.value) == pytest.approx(20, abs=2)
    assert "observation" not in tune(**read_samples(paths), order=1).options
