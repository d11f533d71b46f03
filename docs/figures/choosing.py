"""The figures on window, sigma and order. Lengths are in units of the beam's FWHM."""

import matplotlib.pyplot as plt
import numpy as np

from resampler import PolynomialResampler

AXIS = np.linspace(-4, 4, 100)


def sky(x, y):
    sources = [(-1.8, 1.6, 6), (1, -1.5, 4), (2.3, -1.1, 4), (2, 2.2, 1.5)]
    points = sum(
        peak * np.exp2(-4 * ((x - x0) ** 2 + (y - y0) ** 2)) for x0, y0, peak in sources
    )
    return points + np.exp(-((x + 1) ** 2 + (y + 1) ** 2) / 6)


def show(ax, image, cmap="viridis", **limits):
    ax.set(xticks=[], yticks=[], facecolor="0.8")
    return ax.imshow(image, cmap=cmap, extent=(-4, 4, -4, 4), **limits)


def orders():
    def truth(x):
        return 0.15 * x + np.exp2(-4 * x**2)

    rng = np.random.default_rng(3)
    x, points = rng.uniform(-2, 2, 120), np.linspace(-2, 2, 300)
    values = rng.normal(truth(x), 0.04)
    _, axes = plt.subplots(1, 3, figsize=(8, 2.6), sharey=True)
    for order, ax in enumerate(axes):
        fit = PolynomialResampler(x, values, error=0.04, window=0.75, order=order)
        ax.plot(x, values, ".", color="0.6", markersize=3, label="samples")
        ax.plot(points, truth(points), "k--", linewidth=0.8, label="truth")
        ax.plot(points, fit.at(points).value, label="fit")
        ax.set(title=f"order {order}, sigma 0.25 FWHM", xlabel="position / FWHM")
    axes[0].legend()


def sigmas():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-5, 5, (2, 12_000))
    values = rng.normal(sky(x, y), 0.5)
    figure, axes = plt.subplots(2, 3, figsize=(8, 4.9))
    for sigma, (top, bottom) in zip([0.12, 0.3, 0.8], axes.T, strict=True):
        r = PolynomialResampler((x, y), values, error=0.5, window=3 * sigma)
        fit = r.on_grid(AXIS, AXIS, outputs=["reduced_chi2"])
        value = show(top, fit.value, vmin=-0.5, vmax=6)
        chi2 = show(bottom, fit.reduced_chi2, "RdBu_r", vmin=0, vmax=2)
        top.set_title(f"sigma {sigma} FWHM")
    figure.colorbar(value, ax=axes[0], label="value")
    figure.colorbar(chi2, ax=axes[1], label="reduced χ²", extend="max")


def trade():
    axis = np.linspace(-3, 3, 61)
    x, y = (each.ravel() for each in np.meshgrid(axis, axis))

    def beam(order, sigma):
        r = PolynomialResampler((x, y), 0 * x, window=3 * sigma, order=order)
        return r.beam((0, 0))

    _, (left, right) = plt.subplots(1, 2, figsize=(8, 3))
    offsets = np.linspace(0, 2, 100)
    right.plot(offsets, np.exp2(-4 * offsets**2), "k--", linewidth=0.8, label="source")
    for order, example in (0, 0.2), (2, 0.3):
        beams = [beam(order, sigma) for sigma in [example, *np.geomspace(0.1, 0.7, 20)]]
        noise = [np.linalg.norm(each.weights) for each in beams]
        peak = [each.response(fwhm=1)[0] for each in beams]
        (line,) = left.plot(noise[1:], peak[1:], label=f"order {order}")
        left.plot(noise[0], peak[0], "o", color=line.get_color())
        profile = beams[0].response(fwhm=1, offsets=(offsets, 0 * offsets))
        label = f"order {order}, sigma {example} FWHM"
        right.plot(offsets, profile, color=line.get_color(), label=label)
    left.set(xlabel="noise of the map / noise of a sample", ylabel="peak kept")
    left.set_title("Samples 0.1 FWHM apart, as sigma varies")
    right.set(xlabel="radius / FWHM", title="A point source, at the two dots")
    left.legend()
    right.legend()


def windows():
    rng = np.random.default_rng(0)
    rows = np.delete(np.linspace(-5, 5, 41), [8, 19, 20, 21])
    x, y = (each.ravel() for each in np.meshgrid(np.linspace(-5, 5, 120), rows))
    values = rng.normal(sky(x, y), 0.2)
    _, axes = plt.subplots(1, 4, figsize=(8, 2.25))
    axes[0].scatter(x, y, c=values, s=5, linewidths=0, vmin=-0.5, vmax=6)
    axes[0].set(xlim=(-4, 4), ylim=(-4, 4), xticks=[], yticks=[], aspect=1)
    axes[0].set_title("samples")
    for window, ax in zip([0.6, 0.9, 1.5], axes[1:], strict=True):
        r = PolynomialResampler((x, y), values, window=window, sigma=0.3)
        show(ax, r.on_grid(AXIS, AXIS).value, vmin=-0.5, vmax=6)
        ax.set_title(f"window {window / 0.3:.2g} sigma")
