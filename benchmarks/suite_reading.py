"""Reading a large table of text."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import astropy
import numpy as np
from astropy.table import Table
from harness import Row, best_time

from resampler.io import read_samples

ROWS = 2_000_000


def csv() -> Iterator[Row]:
    """Ours are samples on the sky, and astropy's a table. The numbers must be equal."""
    rng = np.random.default_rng(0)
    numbers = rng.uniform([150, 1, 0, 0.1], [152, 3, 10, 0.2], (ROWS, 4))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scan.csv")
        for digits, form in ("6 decimals", "%.6f"), ("17 digits", "%.17g"):
            header = "glon_deg,glat_deg,flux,flux_err"
            np.savetxt(path, numbers, form, ",", header=header, comments="")
            ours, samples = best_time(lambda: read_samples(path))
            peer, table = best_time(lambda: Table.read(path, format="ascii.csv"))
            np.testing.assert_array_equal(samples.values, table["flux"])
            work = f"{ROWS:,} rows of CSV, 4 columns of {digits}"
            yield Row(work, ours, peer, f"astropy {astropy.__version__}", at_least=1)


CASES = {"csv": csv}
