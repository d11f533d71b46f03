"""Draw docs/round_trip.png: what survives a resize and the resize back.

python benchmarks/plot_round_trip.py
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from harness import HERE, time_peer
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from resampler import fourier, spline

SIDE = 384
SIDES = [round(SIDE * zoom) for zoom in np.linspace(0.15, 0.95, 17)]


def star_field() -> np.ndarray:
    """400 Moffat stars of 3 pixels FWHM, on clouds with a power-law spectrum."""
    rng = np.random.default_rng(0)
    y, x = np.indices((SIDE, SIDE))
    stars = zip(*rng.uniform(0, SIDE, (2, 400)), rng.lognormal(size=400), strict=True)
    field = sum(
        peak * (1 + ((x - a) ** 2 + (y - b) ** 2) / 7) ** -2.5 for a, b, peak in stars
    )
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * SIDE)] * 2))
    spectrum = np.fft.fft2(rng.normal(size=frequency.shape)) * (frequency + 0.005) ** -2
    clouds = np.fft.ifft2(spectrum).real[:SIDE, :SIDE]  # a part, so not periodic
    return field + 0.3 * clouds / clouds.std()


def splineops_trips(a: np.ndarray, sides: list[int]) -> Callable[[], np.ndarray]:
    from splineops import resize

    def to(image: np.ndarray, side: int) -> np.ndarray:
        return resize(image, output_size=(side, side), method="cubic-antialiasing")

    return lambda: np.array([to(to(a, side), len(a)) for side in sides])


def opencv_trips(
    a: np.ndarray, sides: list[int], down: str
) -> Callable[[], np.ndarray]:
    import cv2

    def trip(side: int) -> np.ndarray:
        small = cv2.resize(a, (side, side), interpolation=getattr(cv2, down))
        return cv2.resize(small, a.shape, interpolation=cv2.INTER_CUBIC)

    return lambda: np.array([trip(side) for side in sides])


def main() -> None:
    a = star_field()

    def trips(resize: Callable[..., np.ndarray], **options: str) -> np.ndarray:
        there = [resize(a, (side, side), **options) for side in SIDES]
        return np.array([resize(small, a.shape, **options) for small in there])

    def zoom(image: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        return ndimage.zoom(image, shape[0] / len(image), mode="mirror")

    peer = partial(time_peer, repeats=1, a=a, sides=SIDES)
    opencv = partial(peer, "opencv-python-headless", opencv_trips)
    curves = [
        (
            "fourier, reflect, edges",
            "C2-",
            trips(fourier.resize, boundary="reflect", align="edges"),
        ),
        (
            "cubic-least-squares",
            "C4-",
            trips(spline.resize, method="cubic-least-squares"),
        ),
        (
            "cubic-antialiasing",
            "C0-",
            trips(spline.resize, method="cubic-antialiasing"),
        ),
        ("cubic", "C1-", trips(spline.resize)),
        (
            "splineops, cubic-antialiasing",
            "C0o",
            peer("splineops", splineops_trips).result,
        ),
        ("scipy.ndimage.zoom, order 3", "C1s", trips(zoom)),
        ("OpenCV, cubic", "k--", opencv(down="INTER_CUBIC").result),
        ("OpenCV, area down and cubic up", "k:", opencv(down="INTER_AREA").result),
    ]
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for label, style, results in curves:
        snr = 10 * np.log10(a.var() / ((results - a) ** 2).mean(axis=(1, 2)))
        axes.plot(np.divide(SIDES, SIDE), snr, style, label=label, markersize=4)
        print(f"{label:32}", np.round(snr[::4], 1))
    axes.set(xlabel="zoom", ylabel="round-trip SNR (dB)")
    axes.grid(color="0.9")
    axes.legend()
    path = HERE.parent / "docs" / "round_trip.png"
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(64).save(path, optimize=True)


if __name__ == "__main__":
    main()
