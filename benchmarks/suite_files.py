"""The file of a single-dish cube, against the bytes of its values."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from harness import THREADS, Row

from resampler import Fit, SkyResampler, optimal_wcs

ROWS, CHANNELS = 20_000, 4096


def fitted(with_errors: bool) -> Fit:
    """With the outputs that ``resampler grid`` writes by default."""
    rng = np.random.default_rng(0)
    positions = SkyCoord(*rng.uniform(0, 2, (2, ROWS)), unit="deg")
    values = rng.standard_normal((ROWS, CHANNELS), np.float32)
    error = rng.uniform(1, 2, ROWS) if with_errors else None
    r = SkyResampler(positions, values, error=error, threads=THREADS)
    outputs = ["error", "count", "weight", *["reduced_chi2"] * with_errors]
    return r.on_wcs(*optimal_wcs(positions, 51 * u.arcsec), outputs=outputs)


def cube(with_errors: bool) -> Iterator[Row]:
    fit = fitted(with_errors)
    with tempfile.TemporaryDirectory() as folder:
        fit.write(path := Path(folder, "cube.fits"))
        size, values = path.stat().st_size / 1e6, fit.value.nbytes / 1e6
    errors = "an error for each row" if with_errors else "no errors"
    work = f"file of {CHANNELS} channels, {errors}"
    yield Row(work, size, values, "its values", None, 2.5, size / values, "MB")


CASES = {"errors": partial(cube, True), "scatter": partial(cube, False)}
