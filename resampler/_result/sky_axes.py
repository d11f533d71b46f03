"""Axes for an image on the sky."""

from typing import Any

import numpy as np
from astropy.wcs import WCS

#: The colour behind a picture, which shows where nothing was fitted.
UNFITTED = "0.85"


def literal(text: str) -> str:
    """Text that matplotlib does not take for a formula."""
    return text.replace("$", r"\$")


def sky_axes(figure: Any, cell: Any, wcs: Any, shape: tuple[int, ...]) -> Any:
    from astropy.visualization.wcsaxes import WCSAxes
    from astropy.visualization.wcsaxes.frame import EllipticalFrame
    from matplotlib.patheffects import withStroke

    oval = _oval_limits(wcs, shape)
    ax = WCSAxes(figure, cell, wcs=wcs, frame_class=EllipticalFrame if oval else None)
    figure.add_subplot(ax)
    xlim, ylim = oval or ((-0.5, length - 0.5) for length in shape[::-1])
    ax.set(xlim=xlim, ylim=ylim, aspect="equal", facecolor=UNFITTED)
    ax.coords.grid(color="white", alpha=0.35, linewidth=0.5)
    low = getattr(wcs, "low_level_wcs", wcs)
    kinds, names = low.world_axis_physical_types, low.world_axis_names
    for coordinate, kind, own in zip(ax.coords, kinds, names, strict=False):
        coordinate.set_ticklabel(exclude_overlapping=True, size="small")
        if oval and coordinate.coord_type == "longitude":
            # Its labels lie on the map, and so would its name.
            outline = [withStroke(linewidth=2, foreground="white")]
            coordinate.set_ticklabel(path_effects=outline, size="small")
            coordinate.set_axislabel(" ")
        elif name := _axis_name(kind or ""):
            coordinate.set_axislabel(name)
        elif literal(own) != own:
            coordinate.set_axislabel(literal(own))
    return ax


def _axis_name(kind: str) -> str | None:
    *_, frame, axis = f"..{kind}".split(".")
    if frame == "eq":
        return {"ra": "right ascension", "dec": "declination"}.get(axis)
    if axis in ("lon", "lat"):
        frame = frame.capitalize() if frame == "galactic" else frame
        return f"{frame} {'longitude' if axis == 'lon' else 'latitude'}"
    return None


def _oval_limits(wcs: Any, shape: tuple[int, ...]) -> list[Any] | None:
    """The extent of the sky in pixels, if it is an ellipse that fills the image."""
    if not isinstance(wcs, WCS) or wcs.wcs.ctype[0][-3:] not in ("AIT", "MOL"):
        return None
    size, centre = np.array(shape[::-1]), wcs.wcs.crpix - 1
    half = np.degrees(np.sqrt(2)) * np.array([2, 1]) / np.hypot(*wcs.pixel_scale_matrix)
    if np.any(np.abs([centre - half, size - centre - half]) > 2 + size / 100):
        return None
    half *= 0.999  # ticks need the frame to be on the sky
    return list(zip(centre - half, centre + half, strict=True))
