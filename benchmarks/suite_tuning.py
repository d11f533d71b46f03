"""Tuning and outlier rejection, in units of the time of one plain map."""

from collections.abc import Iterator

from harness import THREADS, Row, best_time
from suite_flat import flat_map

import resampler


def tuning() -> Iterator[Row]:
    work = flat_map(4)
    plain, _ = best_time(work.run)
    samples = work.coordinates, work.values
    seconds, _ = best_time(
        lambda: resampler.tune(*samples, error=work.error, threads=THREADS)
    )
    name = "tune, 1,000,000 samples"
    yield Row(name, seconds, plain, "one map", at_most=10, ratio=seconds / plain)


def outliers() -> Iterator[Row]:
    work = flat_map()
    plain, _ = best_time(work.run)
    work.values[::100] += 20 * work.error[::100]
    fit = resampler.PolynomialResampler(
        work.coordinates, work.values, error=work.error, window=work.window
    )
    seconds, bad = best_time(lambda: fit.outliers(threads=THREADS))
    if bad[::100].mean() < 0.98:
        raise RuntimeError(f"only {bad[::100].mean():.1%} of the spikes were found")
    name = "outliers, 250,000 samples with 1% spikes"
    yield Row(name, seconds, plain, "one map", ratio=seconds / plain)


CASES = {"tune": tuning, "outliers": outliers}
