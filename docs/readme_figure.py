"""Draw readme_figure.png from a simulated scan: python docs/readme_figure.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

from resampler import PolynomialResampler

STARS = [(4.2, 4.4, 6), (5, -4.5, 5), (3.7, -5.1, 5), (-5, 5.2, 3), (-1.5, -1.5, 4)]


def sky(x, y):
    """A shell and some point sources, seen with a beam whose FWHM is 1."""
    shell = (2.3 - 0.3 * (x + 1.5)) * np.exp2(
        -3 * (np.hypot(x + 1.5, y + 1.5) - 3) ** 2
    )
    return shell + sum(
        peak * np.exp2(-4 * ((x - x0) ** 2 + (y - y0) ** 2)) for x0, y0, peak in STARS
    )


rng = np.random.default_rng(1)
time = np.arange(14_000) / 40
x, y = 8.5 * np.sin(time), 8.5 * np.sin(time * 1.2717 + 1)
error = 0.3 + 0.1 * np.sin(time / 30)
values = rng.normal(sky(x, y), error)

axis = np.linspace(-7, 7, 141)
fit, mean = (
    PolynomialResampler(
        (x, y), values, error=error, order=order, sigma=0.3, window=1
    ).on_grid(axis, axis)
    for order in (2, 0)
)

figure, axes = plt.subplots(1, 4, figsize=(11, 3.85), layout="constrained")
scale = {"cmap": "inferno", "vmin": -0.4, "vmax": 6}
place = {"origin": "lower", "extent": (-7, 7, -7, 7)}
axes[0].scatter(x, y, c=values, s=9, linewidths=0, **scale)
axes[0].set(
    xlim=(-7, 7), ylim=(-7, 7), aspect=1, title=f"a simulated scan\n{x.size:,} samples"
)
peak = np.unravel_index(np.argmax(sky(*np.meshgrid(axis, axis))), fit.value.shape)
titles = "resampler", "Gaussian mean, same sigma"
for ax, each, title in zip(axes[1:3], (fit, mean), titles, strict=True):
    image = ax.imshow(each.value, **scale, **place)
    kept, noise = each.value[peak] / STARS[0][2], np.median(each.error)
    ax.set_title(f"{title}\npeak {kept:.0%}, noise {noise:.2f} K")
errors = axes[3].imshow(fit.error, cmap="cividis", **place)
axes[3].set_title("resampler\nstandard error")
figure.colorbar(image, ax=axes[:3], location="bottom", aspect=75, label="K")
figure.colorbar(errors, ax=axes[3], location="bottom", aspect=24, label="K")
plt.setp(axes, xticks=[], yticks=[])

path = Path(__file__).with_suffix(".png")
figure.savefig(path, dpi=100)
# A palette of the figure's own colours makes the file a third of the size.
shades = {"inferno": 160, "cividis": 72, "gray": 24}
colours = [plt.get_cmap(name, n)(range(n), bytes=True) for name, n in shades.items()]
palette = Image.new("P", (1, 1))
palette.putpalette(np.vstack(colours)[:, :3].tobytes())
picture = Image.open(path).convert("RGB")
picture = picture.quantize(palette=palette, dither=Image.Dither.NONE)
picture.save(path, optimize=True)
