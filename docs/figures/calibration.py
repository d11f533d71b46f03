"""Reported errors against the real scatter of fits to pure noise."""

import matplotlib.pyplot as plt
import numpy as np

from resampler import resample

rng = np.random.default_rng(0)
positions, points = rng.uniform(-25, 25, (2500, 2)), rng.uniform(-15, 15, (400, 2))
noise = rng.normal(size=(2500, 100))
sigmas = np.geomspace(0.4, 3, 9)

_, ax = plt.subplots(figsize=(6, 2.8))
for error, label in (1, "errors given"), (None, "errors from residuals"):
    ratios = []
    for sigma in sigmas:
        window = max(3.5, 3 * sigma)
        fit = resample(
            positions, noise, points, error=error, sigma=sigma, window=window
        )
        variance = np.mean(fit.error**2, axis=1) / np.mean(fit.value**2, axis=1)
        ratios.append(np.nanmedian(variance) ** 0.5)
    ax.plot(sigmas, ratios, "o-", label=label)
ax.axhline(1, color="k", linewidth=0.5)
ax.set(xlabel="sigma / spacing of the samples", ylabel="reported / true error")
ax.legend()
