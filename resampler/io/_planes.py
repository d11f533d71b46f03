"""An image, and the planes of errors and flags that go with it."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from .._inputs import as_float64, take_apart
from . import _hdus, _names
from ._files import locate, opened_fits, parsing
from ._noise import caution_weight
from ._request import Request, listing, option

# The uncertainty_type of NDData, and the UTYPE that CCDData writes.
_KINDS = {"std": "error", "var": "variance", "ivar": "weight"}
_KINDS |= {"StdDevUncertainty": "error", "VarianceUncertainty": "variance"}
_KINDS |= {"InverseVariance": "weight"}


class Plane(NamedTuple):
    """An array, with its unit as stated and its name for messages."""

    data: NDArray[Any]
    unit: Any
    name: str


@dataclass
class Image:
    """Pixels and their WCS, with the file or the NDData that they came from."""

    pixels: Plane
    wcs: Any
    hdus: fits.HDUList | None = None
    hdu: Any = None
    nddata: Any = None


def array_plane(given: Any, name: str) -> Plane:
    plain = take_apart(given, name)
    data = plain.data if plain.mask is None else as_float64(plain)
    return Plane(data, plain.unit, name)


def hdu_plane(hdu: Any, name: str) -> Plane:
    if not _hdus.is_image(hdu):
        raise ValueError(f"{name} holds no image")
    with parsing("FITS image"):
        data, header = hdu.data, hdu.header
        # astropy leaves BLANK alone in unsigned images, and in those made in memory.
        if data.dtype.kind in "iu" and isinstance(header.get("BLANK"), int):
            # FITS stores these shifted by half their range, and BLANK as stored.
            shifted = data.dtype.kind == "u" and data.itemsize > 1
            blank = data == header["BLANK"] + shifted * 2 ** (8 * data.itemsize - 1)
            data = np.where(blank, np.nan, data) if blank.any() else data
        return Plane(data, header.get("BUNIT"), name)


def noise_plane(image: Image, request: Request) -> tuple[str, Plane] | None:
    """The kind of noise plane that was asked for or is there, and the plane."""
    if request.noise is not None:
        kind, given = request.noise
        return None if given is False else (kind, _given(image, given, kind, request))
    uncertainty = getattr(image.nddata, "uncertainty", None)
    if uncertainty is not None:
        if uncertainty.uncertainty_type not in _KINDS:
            raise ValueError(
                "the uncertainty is of an unknown kind; pass its array as error=, "
                "variance= or weight="
            )
        plane = Plane(np.asarray(uncertainty.array), uncertainty.unit, "uncertainty")
        return _KINDS[uncertainty.uncertainty_type], _fitted(plane, image)
    for kind, words in _names.NOISE.items():
        if (hdu := _companion(image, words, kind)) is not None:
            caution_weight(hdu.name, request)
            kind = _KINDS.get(hdu.header.get("UTYPE"), kind)
            return kind, _fitted(hdu_plane(hdu, hdu.name), image)
    return None


def flag_plane(image: Image, request: Request) -> Plane | None:
    """The flags that were asked for or are there."""
    if request.flags is False:
        return None
    if request.flags is not None:
        return _given(image, request.flags, "flags", request)
    if getattr(image.nddata, "mask", None) is not None:
        return _fitted(Plane(np.asarray(image.nddata.mask), None, "mask"), image)
    hdu = _companion(image, _names.FLAGS, "flags")
    return None if hdu is None else _fitted(hdu_plane(hdu, hdu.name), image)


def _companion(image: Image, words: frozenset[str], argument: str) -> Any:
    found = [
        hdu
        for hdu in image.hdus or ()
        if hdu is not image.hdu
        and _hdus.is_image(hdu)
        and max(hdu.ver, 1) == max(image.hdu.ver, 1)
        and (
            _names.key(hdu.name) in words
            or _names.noise_kind(hdu.name, image.hdu.name) == argument
        )
    ]
    if len(found) > 1:
        raise ValueError(
            f"the {argument} could be in any of "
            f"{listing(_hdus.label(image.hdus, hdu) for hdu in found)}; "
            f"choose with {option(argument)}"
        )
    return found[0] if found else None


def _given(image: Image, given: Any, argument: str, request: Request) -> Plane:
    if isinstance(given, _hdus.IMAGE_HDUS):
        return _fitted(hdu_plane(given, f"the given {argument}"), image)
    if not isinstance(given, str | os.PathLike):
        return _fitted(array_plane(given, f"the given {argument}"), image)
    if isinstance(given, str) and image.hdus is not None:
        bracketed = given.startswith("[") and given.endswith("]")
        key = given[1:-1] if bracketed else given
        if (key, image.hdu.ver) in image.hdus:
            return _fitted(hdu_plane(image.hdus[key, image.hdu.ver], key), image)
        if bracketed or key.partition(",")[0] in image.hdus:
            hdu = _hdus.select(image.hdus, key)
            return _fitted(hdu_plane(hdu, _hdus.label(image.hdus, hdu)), image)
    try:
        return _fitted(_from_file(image, given, request), image)
    except FileNotFoundError as error:
        if image.hdus is None:
            raise
        raise FileNotFoundError(
            f"{error}, and no such HDU among {_hdus.contents(image.hdus)}"
        ) from None
    except ValueError as error:
        raise ValueError(f"{option(argument)} {given}: {error}") from None


def _from_file(image: Image, given: Any, request: Request) -> Plane:
    path, key = locate(given)
    with opened_fits(path) as hdus:
        if key is not None:
            hdu = _hdus.select(hdus, key)
        else:
            found = [hdu for hdu in hdus if _hdus.is_image(hdu)]
            if image.hdu is not None:
                twin = (image.hdu.name, image.hdu.ver)
                found = [hdu for hdu in found if (hdu.name, hdu.ver) == twin] or found
            hdu = _hdus.only_image(hdus, found, f"{path.name}[HDU]")
        ours = {} if image.hdu is None else image.hdu.header
        shared = [k for k in ("CRVAL1", "CRVAL2") if k in ours and k in hdu.header]
        if any(ours[k] != hdu.header[k] for k in shared):
            request.cautions.append(
                f"{path.name} has another CRVAL than the image; check that the two "
                "belong together"
            )
        return hdu_plane(hdu, path.name)


def _fitted(plane: Plane, image: Image) -> Plane:
    """The plane with the image's shape. One plane may serve all of a cube."""
    shape, have = image.pixels.data.shape, plane.data.shape
    if have != shape[len(shape) - len(have) :] or (len(have) == 1 and len(shape) > 1):
        raise ValueError(f"{plane.name} has shape {have}, but the image has {shape}")
    return plane._replace(data=np.broadcast_to(plane.data, shape))
