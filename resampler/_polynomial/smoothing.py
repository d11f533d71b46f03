"""The one policy for whichever of the window, sigma and pixel are not given."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from astropy import units as u

from .options import Checked
from .space import Space, Window
from .weighting import NARROWEST_SIGMA, SIGMAS_IN_WINDOW, natural_window

PIXELS_IN_WINDOW = 3


def choose_window(
    options: Checked, space: Space, from_density: Callable[[], Window]
) -> tuple[Window, tuple[bool, ...]]:
    """The window, and the axes on which it comes from the density of the samples."""
    if options["window"] is not None:
        return options["window"], (False,) * len(space.units)
    known: list[Any] = [
        None if sigma in (None, math.inf) else SIGMAS_IN_WINDOW * sigma
        for sigma in options["sigma"]
    ]
    known = space.allowed_window(known)
    natural = natural_window(options["kernel"], space.units)
    known[: len(natural)] = natural
    automatic = tuple(width is None for width in known)
    if any(automatic):
        known = [w or other for w, other in zip(known, from_density(), strict=True)]
    return tuple(known), automatic


def choose_sigma(options: Checked, window: Window) -> Window:
    """Sigma as given, or from alpha = 2 (sigma / window)², or from the window."""
    sigmas = tuple(
        sigma or (w * math.sqrt(alpha / 2) if alpha else w / SIGMAS_IN_WINDOW)
        for w, sigma, alpha in zip(
            window, options["sigma"], options["alpha"], strict=True
        )
    )
    if any(s < NARROWEST_SIGMA * w for s, w in zip(sigmas, window, strict=True)):
        name = "alpha" if any(options["alpha"]) else "sigma"
        raise ValueError(
            f"{name} makes sigma {sigmas} for window {window}; sigma must be at least "
            f"{NARROWEST_SIGMA:g} windows"
        )
    return sigmas


def window_for_pixels(
    window: Window, automatic: Sequence[bool], pixel: Sequence[float | None]
) -> Window:
    """An automatic window, widened until it skips no sample between the pixels."""
    return tuple(
        max(width, size or 0) if is_free else width
        for width, is_free, size in zip(window, automatic, pixel, strict=True)
    )


def pixel_for_window(window: Any) -> Any:
    """A third of a window, to two digits in the unit in which it is shown."""
    size = in_handy_unit(window / PIXELS_IN_WINDOW)
    return float(f"{getattr(size, 'value', size):.2g}") * getattr(size, "unit", 1)


def in_handy_unit(size: Any) -> Any:
    """A small angle in a small unit; any other size as it is."""
    if getattr(size, "unit", None) == u.deg and 0 < abs(size) < 1 * u.deg:
        return size.to(u.arcmin if abs(size) >= 1 * u.arcmin else u.arcsec)
    return size
