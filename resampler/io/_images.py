"""Samples from an image or a cube: one for each pixel."""

from typing import Any

import numpy as np
from astropy import units as u

from .._inputs import with_unit
from .._memory import check_fits
from . import _noise
from ._frames import in_frame
from ._pixels import Pixels
from ._planes import Image, flag_plane, noise_plane
from ._request import Request, option
from ._samples import Samples


def image_samples(image: Image, request: Request) -> Samples:
    """Take the pixels through the WCS, with their errors and flags."""
    request.refuse(
        "an image", "coords", "value", "coord_unit", "subtract_velocity", "decimal"
    )
    data, stated, name = image.pixels
    if not data.size or not data.ndim:
        raise ValueError(f"the image has shape {data.shape}, and so no pixels")
    pixels = Pixels(image.wcs, data.shape)
    count = np.prod([data.shape[k] for k in pixels.sky_axes] or data.shape, dtype=float)
    check_fits(64 * count, "the positions of the pixels", "cut the image into parts")
    if pixels.sky_axes and not request.flat:
        geometry, axes = _on_sky(pixels, request)
    else:
        geometry, axes = _flat(pixels, request), tuple(range(data.ndim))

    def arrange(plane: Any) -> Any:
        """Put the sample axes first, as one; a view where the layout allows."""
        moved = np.moveaxis(plane, axes, range(len(axes)))
        return moved.reshape(-1, *(n for n in moved.shape[len(axes) :] if n > 1))

    units = _noise.value_units(stated, name, request)
    error = mask = None
    if noise := noise_plane(image, request):
        error = arrange(_noise.standard_error(noise[0], *noise[1], units, request))
    if flags := flag_plane(image, request):
        mask = arrange(_noise.flagged(flags.data, flags.name, request))
    else:
        _noise.check_no_bits(request)
    samples = Samples(
        values=with_unit(arrange(_noise.as_floats(data)), units[1]),
        error=None if error is None else with_unit(error, units[1]),
        mask=mask,
        **geometry,
    )
    return _per_area(samples, pixels, request) if request.divide_by_area else samples


def _on_sky(pixels: Pixels, request: Request) -> tuple[dict[str, Any], tuple[int, ...]]:
    third = pixels.third_world_axis()
    geometry = {}
    if third is not None and pixels.is_separable(third):
        geometry["spectral_axis"] = pixels.channels(third)
        request.notes.append("spectral: shared channels, from the WCS")
    elif third is not None:
        geometry["spectral"] = pixels.every_pixel()[third]
        geometry["in_air"] = pixels.is_in_air(third)
        request.notes.append("spectral: a coordinate for each pixel, from the WCS")
        pixels.sky_axes = tuple(range(len(pixels.shape)))
    sky = pixels.sky()
    request.notes.append(f"positions: the WCS, {sky.frame.name}")
    geometry["coordinates"] = in_frame(sky, request.frame)
    size = np.sqrt(pixels.areas(middle_only=True)[0])
    geometry["pixel_size"] = size if size > 0 else None
    return geometry, pixels.sky_axes


def _flat(pixels: Pixels, request: Request) -> dict[str, Any]:
    request.refuse("flat coordinates", "divide_by_area")
    if request.frame is not None and not request.flat:
        raise ValueError(
            f"{option('frame')} is {request.frame.name}, but the image has no "
            "celestial WCS"
        )
    coordinates, meaning = pixels.flat()
    if not coordinates:
        raise ValueError("the image has only one pixel")
    request.notes.append(f"positions: {meaning}, flat")
    if not request.flat:
        request.cautions.append(
            f"the image has no celestial WCS, so its positions are {meaning}; "
            "confirm it with frame='none' (--frame none)"
        )
    return {"coordinates": coordinates}


def _per_area(samples: Samples, pixels: Pixels, request: Request) -> Samples:
    unit = getattr(samples.values, "unit", u.dimensionless_unscaled)
    divisors = [b for b, p in zip(unit.bases, unit.powers, strict=True) if p < 0]
    if any(base.is_equivalent((u.beam, u.sr, u.deg)) for base in divisors):
        raise ValueError(
            f"{option('divide_by_area')} is for fluxes per pixel, but the values are "
            f"in {unit}, which is already a surface brightness"
        )
    areas = pixels.areas()
    request.notes.append("values divided by the area of each pixel")
    with np.errstate(divide="ignore"):
        factor = (u.pix if u.pix in divisors else 1) / areas
    return samples * factor
