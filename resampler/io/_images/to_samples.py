"""Samples from an image or a cube: one for each pixel."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._inputs import as_float64, difference_unit, take_apart, with_unit
from ..._memory import check_fits
from ..._uncertainty import kind_of_uncertainty
from .. import _cards, _hdus, _noise
from .._frames import in_frame
from .._opening import locate, opened_fits, parsing
from .._request import Request, listing, option
from .._samples import Samples
from .._units import with_unit_cards
from .fits_image import FitsImage, Plane, hdu_plane, only_image
from .geometry import PixelGeometry, header_wcs


class OtherFiles:
    """Files of errors or flags, each opened once for all the chips of an image."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._open: dict[Path, fits.HDUList] = {}

    def __getitem__(self, path: Path) -> fits.HDUList:
        if path not in self._open:
            self._open[path] = self._stack.enter_context(opened_fits(path))
        return self._open[path]


@dataclass
class ImageSource:
    """Pixels and their WCS, with the file or the NDData that they came from."""

    pixels: Plane
    wcs: Any
    file: FitsImage | None = None
    nddata: Any = None
    header: Any = None  # of an image that is not in a file
    other_files: OtherFiles | None = None

    def headers(self) -> tuple[Any, Any]:
        """Its own, and that of the primary HDU or None."""
        if self.file is None:
            return self.header or {}, None
        return self.file.hdu.header, self.file.hdus[0].header


def is_array_and_wcs(source: Any) -> bool:
    return (
        isinstance(source, tuple)
        and len(source) == 2
        and isinstance(source[0], np.ndarray)
        and (isinstance(source[1], fits.Header) or hasattr(source[1], "pixel_n_dim"))
    )


def memory_image(source: Any) -> ImageSource | None:
    """The image in an object, or None if it is not one."""
    if isinstance(source, _hdus.IMAGE_HDUS):
        pixels = hdu_plane(source, "the image")
        wcs = header_wcs(source.header, None, pixels.data.ndim)
        return ImageSource(pixels, wcs, header=source.header)
    if is_array_and_wcs(source):
        pixels, wcs = _array_plane(source[0], "the image"), source[1]
        if not isinstance(header := wcs, fits.Header):
            return ImageSource(pixels, wcs)
        pixels = pixels._replace(unit=pixels.unit or header.get("BUNIT"))
        wcs = header_wcs(header, None, pixels.data.ndim)
        return ImageSource(pixels, wcs, header=header)
    if hasattr(source, "uncertainty") and hasattr(source, "wcs"):
        pixels = _array_plane(source.data, "the image")._replace(unit=source.unit)
        return ImageSource(pixels, source.wcs, nddata=source, header=source.meta)
    return None


def image_samples(image: ImageSource, request: Request) -> Samples:
    """Take the pixels through the WCS, with their errors and flags."""
    request.refuse(
        "an image", "coords", "value", "coord_unit", "subtract_velocity", "decimal"
    )
    data, stated, name = image.pixels
    if not data.size or not data.ndim:
        raise ValueError(f"the image has shape {data.shape}, and so no pixels")
    pixels = PixelGeometry(image.wcs, data.shape)
    count = np.prod([data.shape[k] for k in pixels.sky_axes] or data.shape, dtype=float)
    check_fits(32 * count, "the positions of the pixels", "cut the image into parts")
    if pixels.sky_axes and not request.flat:
        geometry, axes, channels = _on_sky(pixels, _beam(image, request), request)
        _caution_frame(image, pixels, request)
    else:
        geometry, axes, channels = _flat(pixels, request), tuple(range(data.ndim)), ()

    def arrange(plane: Any) -> Any:
        """Put the sample axes first, as one; a view where the layout allows."""
        places = [*range(len(axes)), *range(-len(channels), 0)]
        moved = np.moveaxis(plane, (*axes, *channels), places)
        return moved.reshape(-1, *(n for n in moved.shape[len(axes) :] if n > 1))

    units = _noise.value_units(stated, name, request)
    error = mask = None
    if noise := _noise_plane(image, request):
        kind, plane = noise[0], noise[1].broadcast_to(data.shape)
        error = arrange(_noise.standard_error(kind, *plane, units, request))
    if flags := _flag_plane(image, request):
        flags = flags.broadcast_to(data.shape)
        mask = arrange(_noise.flagged(flags.data, flags.name, request))
    else:
        _noise.check_no_bits(request)
    with parsing("FITS header"):
        cards = _cards.identifying_cards(*image.headers())
        if stokes := _cards.lone_stokes(image.headers()[0], data.shape):
            cards["STOKES"] = stokes
    values = arrange(_noise.as_floats(data))
    samples = Samples(
        values=with_unit(values, units[1]),
        error=None if error is None else with_unit(error, difference_unit(units[1])),
        mask=mask,
        weighting=None if error is None else "background",
        groups=np.broadcast_to(np.int32(0), len(values)),
        header=with_unit_cards(cards, stated, request),
        **geometry,
    )
    if request.divide_by_area:
        return _per_area(samples, pixels.areas(axes), request)
    return samples


def _beam(image: ImageSource, request: Request) -> Any:
    hdus = None if image.file is None else image.file.hdus
    with parsing("FITS header"):
        return _cards.stated_beam(*image.headers(), hdus, request.cautions)


def _caution_frame(image: ImageSource, pixels: PixelGeometry, request: Request) -> None:
    if image.file is None or pixels.on_sky.frame.name != "icrs":
        return
    if cards := image.file.frame_left_in_primary():
        request.cautions.append(
            f"the primary header has {cards}, but the image has no frame of its own "
            "and no INHERIT = T, so by the FITS standard it is read as ICRS"
        )


def _on_sky(
    pixels: PixelGeometry, beam: Any, request: Request
) -> tuple[dict[str, Any], tuple[int, ...], tuple[Any, ...]]:
    """Fields of the samples, the axes that become samples, and those of channels."""
    others, axes = pixels.other_world_axes(), pixels.sky_axes
    channels = tuple(map(pixels.channel_axis, others))[::-1]
    geometry = {}
    if None in channels:
        axes, channels = tuple(range(len(pixels.shape))), ()
        geometry["spectral"] = pixels.every_pixel()[others[0]]
        geometry["in_air"] = pixels.is_in_air(others[0])
        geometry["specsys"] = pixels.specsys()
        request.notes.append("spectral: a coordinate for each pixel, from the WCS")
    elif others:
        geometry["spectral_axis"] = pixels.channels(others)
        request.notes.append("spectral: shared channels, from the WCS")
    sky = pixels.positions(axes)
    request.notes.append(f"positions: the WCS, {sky.frame.name}")
    geometry["coordinates"] = in_frame(sky, request.frame)
    geometry["beam_fwhm"] = _cards.beam_in_frame(beam, sky, request.frame)
    if (area := pixels.on_sky.typical_area()) is not None:
        side = pixels.on_sky.longest_side()
        third_side = (None,) if "spectral" in geometry else ()
        geometry["pixel_size"] = np.sqrt(area)
        geometry["pixel_extent"] = (side, side, *third_side)
    return geometry, axes, channels


def _flat(pixels: PixelGeometry, request: Request) -> dict[str, Any]:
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
    extent = tuple(pixels.extent_along(axis) for axis in coordinates)
    return {"coordinates": coordinates, "pixel_extent": extent}


def _per_area(samples: Samples, areas: u.Quantity, request: Request) -> Samples:
    unit = getattr(samples.values, "unit", u.dimensionless_unscaled)
    if isinstance(unit, u.MagUnit):
        raise ValueError(
            f"{option('divide_by_area')} is for fluxes, but the values are in {unit}"
        )
    if stated := samples.header.get("BUNIT"):
        request.notes.append(f"the unit leaves out a factor of {stated}")
    divisors = [b for b, p in zip(unit.bases, unit.powers, strict=True) if p < 0]
    if any(base.is_equivalent((u.beam, u.sr, u.deg)) for base in divisors):
        raise ValueError(
            f"{option('divide_by_area')} is for fluxes per pixel, but the values are "
            f"in {unit}, which is already a surface brightness"
        )
    request.notes.append("values divided by the area of each pixel")
    with np.errstate(divide="ignore"):
        factor = (u.pix if u.pix in divisors else 1) / areas
    return samples * factor


def _array_plane(given: Any, name: str) -> Plane:
    plain = take_apart(given, name)
    data = plain.data if plain.mask is None else as_float64(plain)
    return Plane(data, plain.unit, name)


def _noise_plane(image: ImageSource, request: Request) -> tuple[str, Plane] | None:
    """The kind of noise plane that was asked for or is there, and the plane."""
    if request.noise is not None:
        name, given = request.noise
        return None if given is False else (name, _given(image, given, name, request))
    if (given := getattr(image.nddata, "uncertainty", None)) is not None:
        if (kind := kind_of_uncertainty(given)) is None:
            raise ValueError(
                "the uncertainty is of an unknown kind; pass its array as error=, "
                "variance= or weight="
            )
        return kind.name, Plane(np.asarray(given.array), given.unit, "uncertainty")
    if image.file is None:
        return None
    if not (found := image.file.uncertainties()):
        if unexplained := image.file.unexplained_noise():
            labels = listing((_hdus.label(image.file.hdus, h) for h in unexplained), 4)
            request.cautions.append(
                f"no errors were read, though {labels} may hold them; name the "
                f"extension in {option('error')}, {option('variance')} or "
                f"{option('weight')}, or give error=False (--error none)"
            )
        return None
    best = found[0]
    rivals = [other.hdu for other in found if other.rank == best.rank]
    plane = _only_plane(image.file, rivals, best.kind.name)
    _noise.caution_weight(plane.name, request)
    return best.kind.name, plane


def _flag_plane(image: ImageSource, request: Request) -> Plane | None:
    """The flags that were asked for or are there."""
    if request.flags is False:
        return None
    if request.flags is not None:
        return _given(image, request.flags, "flags", request)
    if getattr(image.nddata, "mask", None) is not None:
        return Plane(np.asarray(image.nddata.mask), None, "mask")
    if image.file is None or not (found := image.file.flags()):
        return None
    return _only_plane(image.file, found, "flags")


def _only_plane(file: FitsImage, found: list[Any], argument: str) -> Plane:
    if len(found) > 1:
        raise ValueError(
            f"the {argument} could be in any of "
            f"{listing(_hdus.label(file.hdus, hdu) for hdu in found)}; "
            f"choose with {option(argument)}"
        )
    return hdu_plane(found[0], found[0].name)


def _given(image: ImageSource, given: Any, argument: str, request: Request) -> Plane:
    """The plane that an argument holds or names."""
    if isinstance(given, _hdus.IMAGE_HDUS):
        return hdu_plane(given, f"the given {argument}")
    if not isinstance(given, str | os.PathLike):
        return _array_plane(given, f"the given {argument}")
    if isinstance(given, str) and image.file is not None:
        hdus = image.file.hdus
        bracketed = given.startswith("[") and given.endswith("]")
        key = given[1:-1] if bracketed else given
        if (own := image.file.own_extension(key)) is not None:
            return hdu_plane(own, key)
        if bracketed or key.partition(",")[0] in hdus:
            if len(image.file.chips) > 1:
                raise ValueError(
                    f"{option(argument)} {given} is one HDU, but the file has "
                    f"{len(image.file.chips)} chips; choose one with {option('hdu')}"
                )
            hdu = _hdus.select(hdus, key)
            return hdu_plane(hdu, _hdus.label(hdus, hdu))
    try:
        with ExitStack() as stack:
            files = image.other_files or OtherFiles(stack)
            plane = _from_other_file(given, files, image.file, request)
        return plane.broadcast_to(image.pixels.data.shape)
    except FileNotFoundError as error:
        if image.file is None:
            raise
        raise FileNotFoundError(
            f"{error}, and no such HDU among {_hdus.contents(image.file.hdus)}"
        ) from None
    except ValueError as error:
        raise ValueError(f"{option(argument)} {given}: {error}") from None


def _from_other_file(
    given: Any, files: OtherFiles, file: FitsImage | None, request: Request
) -> Plane:
    path, key = locate(given)
    hdus, chips = files[path], file.chips if file else ()
    found = [hdu for hdu in hdus if _hdus.is_image(hdu)]
    if key is not None:
        found = [_hdus.select(hdus, key)]
    if len(chips) > max(len(found), 1):
        raise ValueError(
            f"it gives {len(found)} of the {len(chips)} images that the chips need; "
            f"choose one chip with {option('hdu')}"
        )
    if file is not None:
        name = (file.hdu.name, file.hdu.ver)
        twins = [hdu for hdu in found if (hdu.name, hdu.ver) == name]
        if len(twins) != 1 and len(found) == len(chips):
            twins = [found[chips.index(file.hdu)]]
        found = twins or found
    hdu = found[0] if key is not None else only_image(hdus, found, f"{path.name}[HDU]")
    ours = {} if file is None else file.hdu.header
    shared = [k for k in ("CRVAL1", "CRVAL2") if k in ours and k in hdu.header]
    if any(ours[k] != hdu.header[k] for k in shared):
        request.cautions.append(
            f"{path.name} has another CRVAL than the image; check that the two "
            "belong together"
        )
    return hdu_plane(hdu, path.name)
