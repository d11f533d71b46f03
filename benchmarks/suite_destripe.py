"""Destriping: in units of one map, as the scans grow, and against a basket-weaver."""

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from astropy import units as u
from harness import HERE, THREADS, Row, best_time, time_peer

import resampler
from resampler.io import Samples, join_samples, read_samples
from resampler.io._destriping import mismatch_of_levels

OBSERVATIONS = HERE.parent.parent / "shared" / "data"


def ic443() -> Iterator[Row]:
    """The data are by Matteo Bachetti and the Discos Team; without them, no rows."""
    paths = sorted(OBSERVATIONS.glob("srt_3c157_*.fits"))
    if not paths:
        return
    samples = join_samples([read_samples(path, value="Ch0") for path in paths])
    given = samples.coordinates, samples.values
    wcs, shape = resampler.optimal_wcs(samples.coordinates, 1 * u.arcmin)
    wcs = wcs[tuple(slice(n // 2 - 42, n // 2 + 43) for n in shape)]
    fit = {"sigma": 0.9 * u.arcmin, "window": 2.7 * u.arcmin, "threads": THREADS}
    plain, _ = best_time(
        lambda: resampler.SkyResampler(*given, **fit).on_wcs(wcs, (85, 85))
    )

    def destripe() -> resampler.Destriped:
        return resampler.destripe(*given, beam_fwhm=2.8 * u.arcmin, threads=THREADS)

    seconds, _ = best_time(destripe)
    name = "destripe, IC 443"
    yield Row(name, seconds, plain, "one map", at_most=40, ratio=seconds / plain)
    seconds, _ = best_time(lambda: destripe().null)
    yield Row(
        "the same with its null test", seconds, plain, "one map", ratio=seconds / plain
    )


def crossed_rasters(rows: int, length: int, wander: float = 0.1) -> tuple[Any, ...]:
    """Positions in beams, values, scans and sky. The lines are 40 times the noise."""
    rng = np.random.default_rng(0)
    along, across = np.meshgrid(np.linspace(-1, 1, length), np.linspace(-1, 1, rows))
    x, y = 16 * np.append(along, across), 16 * np.append(across, along)
    scan = np.repeat(np.arange(2 * rows), length)
    sky = 10 * np.exp(-(x**2 + y**2) / 30) + 50 * 0.5 ** (4 * ((x - 7) ** 2 + y**2))
    offset, slope = rng.normal(0, 40, (2, 2 * rows))[:, scan]
    drift = offset + slope * np.append(along, along) / 2
    drift += np.cumsum(rng.normal(0, wander, len(x)))
    return (x, y), sky + drift + rng.normal(size=len(x)), scan, sky


def peak_megabytes(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scaling() -> Iterator[Row]:
    def measure(rows: int) -> tuple[float, float]:
        given = crossed_rasters(rows, 500)[:3]

        def call() -> resampler.Destriped:
            return resampler.destripe(*given, beam_fwhm=1, threads=THREADS)

        return best_time(call)[0], peak_megabytes(call)

    few, many = measure(150), measure(1500)
    name = "destripe, 3,000 scans of 500 samples"
    for k, (unit, most) in enumerate([("s", 15), ("MB", 11)]):
        ratio = many[k] / few[k]
        yield Row(
            name, many[k], few[k], "300 scans", at_most=most, ratio=ratio, unit=unit
        )


def spectra() -> Iterator[Row]:
    xy, values, scan, _ = crossed_rasters(96, 128)
    cube = values[:, None] + np.random.default_rng(1).normal(size=(len(values), 128))
    one, many = (
        best_time(
            lambda v=v: resampler.destripe(xy, v, scan, beam_fwhm=1, threads=THREADS)
        )[0]
        for v in (cube[:, 0], cube)
    )
    yield Row("destripe, 24,576 spectra of 128 channels", many, 128 * one, "one by one")


def level_check() -> Iterator[Row]:
    xy, values, scan, _ = crossed_rasters(2000, 4000)
    samples = Samples(xy, values, groups=scan, groups_are_final=True)
    seconds, ratio = best_time(lambda: mismatch_of_levels(samples))
    if ratio is None:
        raise RuntimeError("the stripes were not noticed")
    yield Row("the check of levels, 16,000,000 samples", seconds)


def weave(rows: Any, columns: Any) -> Callable[[], Any]:
    from srttools.destripe import basket_weaving

    return lambda: basket_weaving(rows.copy(), columns.copy())


def basket_weaver() -> Iterator[Row]:
    """srttools weaves two images, so here the rows and columns share their points."""
    side = 128
    xy, values, scan, sky = crossed_rasters(side, side, wander=0)

    def images(samples: Any) -> tuple[Any, Any]:
        rows, columns = samples.reshape(2, side, side)
        return rows, columns.T

    def noise(image: Any) -> float:
        """Over that of white noise alone, less the scales that no method can know."""
        x, y = (images(axis)[0].ravel() for axis in xy)
        design = np.column_stack([np.ones_like(x), x, y, x * y])
        left = (image - images(sky)[0]).ravel()
        return (
            np.std(left - design @ np.linalg.lstsq(design, left, rcond=None)[0])
            * 2**0.5
        )

    seconds, found = best_time(
        lambda: resampler.destripe(xy, values, scan, threads=THREADS)
    )
    rows, columns = images(values)
    peer = time_peer("srttools", weave, rows=rows, columns=columns)
    yield Row("destripe, two rasters of 128 x 128", seconds, peer.seconds, peer.name)
    ours = noise(np.mean(images(found.values), axis=0))
    yield Row(
        "its noise, over the white noise", ours, noise(peer.result), peer.name, unit=""
    )


CASES = {
    "ic443": ic443,
    "scaling": scaling,
    "spectra": spectra,
    "levels": level_check,
    "peer": basket_weaver,
}
