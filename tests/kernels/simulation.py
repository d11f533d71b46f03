"""Simulated fields for adaptive smoothing.

``python -m tests.kernels.simulation`` prints the figures of the manual.
"""

import numpy as np

from resampler import resample

from ..polynomial.common import lattice

SAMPLES = np.random.default_rng(0).uniform(0, 50, (7000, 2))
PIXELS = lattice(*[np.linspace(5, 45, 51)] * 2)
SIGMAS = 0.45 * 1.12 ** np.arange(12)
MODES = None, "scaled", "shaped"


def points_only(where):
    peaks = {(13, 14): 100, (37, 17): 50, (26, 37): 25}
    return sum(
        peak * np.exp(-0.5 * np.sum((where - centre) ** 2, axis=1))
        for centre, peak in peaks.items()
    )


def sources(where):
    """Three compact sources on emission about as bright as the noise."""
    x, y = where.T
    return points_only(where) + 1.5 * np.sin(x / 7) * np.cos(y / 9)


def ridge(where):
    return 50 * np.exp(-0.5 * ((where - 25) @ [0.8, 0.6]) ** 2)


def observe(field, mode, sigma, seed=0):
    noise = np.random.default_rng([1, seed]).normal(size=len(SAMPLES))
    options = {"sigma": sigma, "window": max(3 * sigma, 2.5), "adaptive": mode}
    return resample(
        SAMPLES, field(SAMPLES) + noise, PIXELS, error=1, max_gain=np.inf, **options
    )


def rms_by_sigma(field, mode, seed=0):
    maps = [observe(field, mode, sigma, seed).value for sigma in SIGMAS]
    return np.sqrt(np.mean((maps - field(PIXELS)) ** 2, axis=1))


def calibration(field, mode, sigma, draws):
    """By region: scatter / error, and the share within one error of the truth."""
    fits = [observe(field, mode, sigma, seed) for seed in range(draws)]
    value, error = np.array([[fit.value, fit.error] for fit in fits]).swapaxes(0, 1)
    ratio = value.var(axis=0, ddof=1) / np.mean(error**2, axis=0)
    is_near = np.abs(value - field(PIXELS)) < error
    bright = (points_only if field is sources else field)(PIXELS)
    return {
        name: (np.sqrt(ratio[region].mean()), is_near[:, region].mean())
        for name, region in {"faint": bright < 1e-3, "bright": bright > 1}.items()
    }


if __name__ == "__main__":
    for field in sources, ridge:
        for mode in MODES:
            rms = rms_by_sigma(field, mode)
            best = SIGMAS[rms.argmin()]
            print(f"{field.__name__}, {mode}: rms {rms.min():.3f} at sigma {best:.2f}")
            for name, (ratio, near) in calibration(field, mode, best, 200).items():
                print(f"    {name}: scatter / error {ratio:.3f}, within one {near:.0%}")
