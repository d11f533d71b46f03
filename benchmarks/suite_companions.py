"""Spline resize, Fourier resize and padding of a 4096 by 4096 float64 image."""

from collections.abc import Callable, Iterator

import numpy as np
from harness import THREADS, Row, best_time, time_peer
from scipy import fft, signal

from resampler import fourier, padding, spline

SIDE = 4096


def image() -> np.ndarray:
    return np.random.default_rng(0).normal(size=(SIDE, SIDE))


def splineops_resize(a: np.ndarray, side: int, method: str) -> Callable[[], np.ndarray]:
    from splineops import resize

    return lambda: resize(a, output_size=(side, side), method=method)


def check_same(ours: np.ndarray, theirs: np.ndarray) -> None:
    if not abs(ours - theirs).max() <= 1e-8:
        raise AssertionError("the results differ, so the times do not compare")


def spline_case(method: str, side: int) -> Callable[[], Iterator[Row]]:
    def case() -> Iterator[Row]:
        a = image()
        seconds, ours = best_time(
            lambda: spline.resize(a, (side, side), method=method, threads=THREADS)
        )
        peer = time_peer("splineops", splineops_resize, a=a, side=side, method=method)
        check_same(ours, peer.result)
        work = f"{method}, {SIDE}² to {side}²"
        yield Row(work, seconds, peer.seconds, peer.name, at_least=2)

    return case


def fourier_shrink() -> Iterator[Row]:
    a, side = image(), 1024
    seconds, ours = best_time(
        lambda: fourier.shrink(
            a, (side, side), nyquist="interpolating", threads=THREADS
        )
    )
    with fft.set_workers(THREADS):  # the last axis first is its quicker order
        peer, theirs = best_time(
            lambda: signal.resample(signal.resample(a, side, axis=1), side, axis=0)
        )
    check_same(ours, theirs)
    work = f"Fourier shrink, {SIDE}² to {side}²"
    yield Row(work, seconds, peer, "scipy.signal.resample", at_least=1)


def mirror_padding() -> Iterator[Row]:
    a = image()
    seconds, ours = best_time(lambda: padding.pad(a, 256, "mirror", threads=THREADS))
    peer, theirs = best_time(lambda: np.pad(a, 256, "reflect"))
    check_same(ours, theirs)
    yield Row(
        f"mirror padding of {SIDE}² by 256", seconds, peer, "numpy.pad", at_least=1
    )


CASES = {
    "cubic": spline_case("cubic", 1516),
    "antialiasing": spline_case("cubic-antialiasing", 1516),
    "enlarge": spline_case("cubic", 6144),
    "fourier": fourier_shrink,
    "padding": mirror_padding,
}
