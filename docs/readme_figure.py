"""Draw readme_figure.png from simulated scans: python docs/readme_figure.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

from resampler import PolynomialResampler, destripe

STARS = [(4.2, 4.4, 6), (5, -4.5, 5), (3.7, -5.1, 5), (-5, 5.2, 3), (-1.5, -1.5, 4)]


def sky(x, y):
    """A shell and some point sources, seen with a beam whose FWHM is 1."""
    shell = (2.3 - 0.3 * (x + 1.5)) * np.exp2(
        -3 * (np.hypot(x + 1.5, y + 1.5) - 3) ** 2
    )
    return shell + sum(
        peak * np.exp2(-4 * ((x - x0) ** 2 + (y - y0) ** 2)) for x0, y0, peak in STARS
    )


# Two crossed rasters, each scan with an offset, a slope and a wander of its own.
rng = np.random.default_rng(1)
across, along = np.mgrid[-8:8:65j, -8:8:161j]
x, y = np.vstack([along, across]), np.vstack([across, along])
drift = rng.normal(0, 2, (130, 1)) + rng.normal(0, 0.15, (130, 1)) * along[0]
drift += rng.normal(0, 0.02, x.shape).cumsum(axis=1)
weather = 0.3 + 0.1 * np.sin(np.arange(130) / 9)[:, None]
values = rng.normal(sky(x, y) + drift, weather).ravel()
positions = x.ravel(), y.ravel()

axis = np.linspace(-7, 7, 141)
raw = PolynomialResampler(positions, values, beam_fwhm=1).on_grid(axis, axis)
d = destripe(positions, values, beam_fwhm=1)


def clean(**options):
    r = PolynomialResampler(positions, d.values, error=d.error, mask=d.mask, **options)
    return r, r.on_grid(axis, axis)


maps = {"destriped and fitted": clean(beam_fwhm=1)}
fit, sigma = maps["destriped and fitted"][1], 0.2
for _ in range(4):  # narrow the mean until it is as noisy as the fit
    maps["a Gaussian mean, as noisy"] = _, mean = clean(order=0, sigma=sigma)
    sigma *= np.median(mean.error / fit.error)

figure, axes = plt.subplots(1, 4, figsize=(11, 3.85), layout="constrained")
scale = {"cmap": "inferno", "vmin": -0.4, "vmax": 6}
place = {"origin": "lower", "extent": (-7, 7, -7, 7)}
axes[0].imshow(raw.value, **scale, **place)
axes[0].set_title(f"simulated raw scans\n{x.size:,} samples")
for ax, (title, (r, each)) in zip(axes[1:3], maps.items(), strict=True):
    image = ax.imshow(each.value, **scale, **place)
    kept = np.mean([r.beam(star[:2]).response(fwhm=1) for star in STARS])
    ax.set_title(f"{title}\npeaks {kept:.0%}, noise {np.median(each.error):.2f} K")
errors = axes[3].imshow(fit.error, cmap="cividis", **place)
axes[3].set_title("the fit's\nstandard error")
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
