"""A single-dish map by the command: Doppler-tracked rows against untracked ones."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.table import Table
from harness import Row, time_program

REST, WIDTH = 1420405752.0, 1430.5


def write_map(path: Path, rows: int, channels: int, tracked: bool) -> None:
    """A raster at a quarter of the beam. If tracked, it took two days, weeks apart."""
    random = np.random.default_rng(0)
    side = round(rows**0.5)
    y, x = np.divmod(np.arange(rows), side) + random.normal(0, 0.05, (2, rows))
    tsys = random.uniform(18, 22, rows)
    data = random.standard_normal((rows, channels), np.float32)
    data *= (tsys / np.sqrt(WIDTH))[:, None].astype(np.float32)
    table = Table({"DATA": data << u.K, "TSYS": tsys}, copy=False)
    table["CRVAL2"], table["CRVAL3"] = 30 + x / 28, (y - side / 2) / 28
    speeds = np.linspace(0, 600, rows) + np.where(np.arange(rows) < rows / 2, 12e3, 3e3)
    table["VFRAME"] = speeds * tracked
    # The receiver is retuned for each scan, and drifts within it.
    tuned = table["VFRAME"][np.arange(rows) // side * side]
    table["CRVAL1"] = REST * (1 - tuned / 299792458)
    table.meta.update(CTYPE1="FREQ-OBS", CDELT1=-WIDTH, CRPIX1=channels / 2 + 1)
    table.meta.update(CTYPE2="GLON", CTYPE3="GLAT", VELDEF="RADI-LSR", EXPOSURE=1.0)
    table.meta.update(RESTFREQ=REST, TELESCOP="NRAO_GBT", EXTNAME="SINGLE DISH")
    table.write(path, overwrite=True)


def grid(path: Path) -> tuple[float, float]:
    """The seconds that the command takes, and its peak memory in GB."""
    words = ["grid", path, "-o", path.with_name("map.fits"), "--overwrite", "-q"]
    return time_program([sys.executable, "-m", "resampler", *words], path.parent)


def tracked_map(rows: int = 20000, channels: int = 4096) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path, runs = Path(folder, "spectra.fits"), []
        for tracked in (False, True):
            write_map(path, rows, channels, tracked)
            runs.append(min(grid(path) for _ in range(2)))
    (plain, _), (seconds, memory) = runs
    work = f"{rows} tracked rows of {channels} channels"
    yield Row(
        work, seconds, plain, "the rows untracked", at_most=2, ratio=seconds / plain
    )
    yield Row(f"{work}: memory", memory, 2, "the limit", at_least=1, unit="GB")


CASES = {"tracked": tracked_map}
