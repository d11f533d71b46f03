"""The figures on support and edge rules: a round field with a hole and a notch."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

from resampler import PolynomialResampler


def compare(panels):
    x, y = np.random.default_rng(0).uniform(-4, 4, (2, 1500))
    kept = (np.hypot(x, y) < 4) & (np.hypot(x + 1.3, y - 1) > 0.9) & ((x < 1) | (y > 0))
    x, y, axis = x[kept], y[kept], np.linspace(-5, 5, 120)
    figure, axes = plt.subplots(1, 4, figsize=(8, 2.2))
    norm = LogNorm(0.1, 10)
    for ax, (title, options) in zip(axes, panels.items(), strict=True):
        r = PolynomialResampler(
            (x, y), 0 * x, error=1, window=1.2, max_gain=np.inf, **options
        )
        error = r.on_grid(axis, axis).error
        image = ax.imshow(error, "YlOrRd", norm, extent=(-5, 5, -5, 5))
        ax.plot(x, y, "k.", markersize=1, markeredgewidth=0)
        ax.set(title=title, xticks=[], yticks=[], facecolor="0.8")
    label = "error / a sample's"
    figure.colorbar(image, ax=axes, label=label, extend="max", shrink=0.8, format="%g")


def support():
    rules = "bounded", "edges", "extrapolate", "counts"
    compare({rule: {"support": rule} for rule in rules})


def rim():
    rules = {"com_distance": 0.7, "com_feature": 0.7, "range": 0.5, "distribution": 1}
    compare(
        {
            f"{rule}, ε = {threshold}": {"edge": rule, "edge_threshold": threshold}
            for rule, threshold in rules.items()
        }
    )
