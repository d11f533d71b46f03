"""Kernels against cygrid, and what they and adaptive smoothing add to a map's time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from harness import THREADS, Row, best_time, time_peer
from suite_sky import PIXEL, _difference, _scan

from resampler import SkyResampler, kernels

WIDTH = PIXEL * u.deg
RADII = np.linspace(0, 3, 200)
KERNELS = {
    "Gaussian": None,
    "elliptical Gaussian": kernels.EllipticalGaussian(WIDTH, 0.6 * WIDTH, 0.5 * u.rad),
    "tapered sinc": kernels.TaperedSinc(WIDTH),
    "Gauss-Bessel": kernels.GaussBessel(WIDTH),
    "tabulated": kernels.Tabulated(RADII * WIDTH, 1 - (RADII / 3) ** 2),
}
IN_CYGRID = {
    "Gaussian": ["gauss1d", [PIXEL]],
    "elliptical Gaussian": ["gauss2d", [PIXEL, 0.6 * PIXEL, 0.5]],
    # cygrid measures the taper in the phase of the sinc, not in widths.
    "tapered sinc": ["tapered_sinc", [PIXEL, 2.52 * np.pi, 1.55]],
}


def _samples(count: int, size: int) -> dict[str, Any]:
    cards, lon, lat = _scan(count, size)
    values = np.random.default_rng(1).normal(size=count)
    return {"cards": cards, "lon": lon, "lat": lat, "values": values}


def _ours(
    *, cards: Any, lon: Any, lat: Any, values: Any, reach: int = 3, **options: Any
) -> np.ndarray:
    positions = SkyCoord(lon, lat, unit="deg")
    if options.get("kernel") is None:
        options["sigma"] = WIDTH
    resampler = SkyResampler(
        positions, values, window=reach * WIDTH, max_gain=np.inf, **options
    )
    fit = resampler.on_wcs(fits.Header(cards), outputs=["weight"], threads=THREADS)
    return np.array([fit.value, fit.weight])


def _cygrid(
    kernel: Any, pixel: float, reach: int, threads: int, cards: Any, **samples: Any
) -> Callable[[], np.ndarray]:
    import cygrid

    def call() -> np.ndarray:
        gridder = cygrid.WcsGrid(cards, dtype=np.float64)
        gridder.set_num_threads(threads)
        gridder.set_kernel(kernel[0], tuple(kernel[1]), reach * pixel, 2 * pixel)
        gridder.grid(samples["lon"], samples["lat"], samples["values"])
        return np.array([gridder.get_datacube(), gridder.get_weights()])

    return call


def _time_cygrid(samples: dict[str, Any], kernel: Any, reach: int) -> Any:
    settings = {"kernel": kernel, "pixel": PIXEL, "reach": reach, "threads": THREADS}
    return time_peer("cygrid", _cygrid, repeats=2, **settings, **samples)


def agreement() -> Iterator[Row]:
    """cygrid misses a few samples at the window's rim, so put it where it is faint."""
    samples = _samples(10_000, 20)
    for name, kernel in IN_CYGRID.items():
        ours = _ours(**samples, reach=14, order=0, kernel=KERNELS[name])
        peer = _time_cygrid(samples, kernel, reach=14)
        for output, *maps in zip(("value", "weight"), ours, peer.result, strict=True):
            work = f"{name}, {output}: largest difference / 1e-9"
            yield _difference(work, *maps, peer.name, 1e-9)


def speed() -> Iterator[Row]:
    samples = _samples(62_500, 128)
    for name in "elliptical Gaussian", "tapered sinc":
        seconds, _ = best_time(partial(_ours, **samples, order=0, kernel=KERNELS[name]))
        peer = _time_cygrid(samples, IN_CYGRID[name], reach=3)
        work = f"sky map, {name}: 62,500 samples onto 128×128"
        yield Row(work, seconds, peer.seconds, peer.name)


def cost() -> Iterator[Row]:
    samples = _samples(250_000, 256)
    cases: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
        (name, {"order": 0}, {"kernel": kernel})
        for name, kernel in KERNELS.items()
        if kernel is not None
    ]
    cases += [(m, {"error": 1}, {"adaptive": m}) for m in ("scaled", "shaped")]
    for name, shared, own in cases:
        plain, _ = best_time(partial(_ours, **samples, **shared), repeats=3)
        seconds, _ = best_time(partial(_ours, **samples, **shared, **own), repeats=3)
        yield Row(f"sky map, {name}", seconds, plain, "Gaussian", ratio=seconds / plain)


CASES = {"agreement": agreement, "speed": speed, "cost": cost}
