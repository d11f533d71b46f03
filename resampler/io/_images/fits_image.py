"""The image in a FITS file, and the extensions that hold its uncertainty and flags."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from ..._uncertainty import UNCERTAINTY_KINDS, UncertaintyKind
from .. import _hdus, _names
from .._opening import locate, opened_fits, parsing
from .._request import listing, option
from .geometry import header_wcs

LOOKUP_TABLES = ("WCSDVARR", "D2IMARR")
# These come with an image, but are not its values.
_COMPANIONS = _names.FLAGS.union(*_names.NOISE.values(), map(str.lower, LOOKUP_TABLES))
# CCDData writes the class of its uncertainty in this card.
_UTYPES = {kind.nddata_class.__name__: kind for kind in UNCERTAINTY_KINDS.values()}


class Plane(NamedTuple):
    """An array, with its unit as stated and its name for messages."""

    data: NDArray[Any]
    unit: Any
    name: str

    def broadcast_to(self, shape: tuple[int, ...]) -> "Plane":
        if not covers(have := self.data.shape, shape):
            raise ValueError(f"{self.name} has shape {have}, but the image has {shape}")
        return self._replace(data=np.broadcast_to(self.data, shape))


class UncertaintyHDU(NamedTuple):
    """An extension that may be an image's uncertainty. A lower rank is preferred."""

    hdu: Any
    kind: UncertaintyKind
    rank: int


class FitsImage(NamedTuple):
    """The HDU of an image's values, in its open file."""

    hdus: fits.HDUList
    hdu: Any

    def header(self) -> fits.Header:
        """A copy of the header, with the frame and unit that it inherits."""
        with parsing("FITS header"):
            header, primary = self.hdu.header.copy(), self.hdus[0].header
            if header.get("INHERIT") is True:
                own_frame = {"RADESYS", "RADECSYS", "EQUINOX"} & set(header)
                frame = "RADESYS" if "RADESYS" in primary else "RADECSYS"
                for name in ("BUNIT", *(() if own_frame else (frame, "EQUINOX"))):
                    if name in primary and name not in header:
                        header[name] = primary[name]
        return header

    def wcs(self) -> Any:
        return header_wcs(self.header(), self.hdus, len(self.hdu.shape))

    def pixels(self) -> Plane:
        with parsing("FITS header"):
            unit = self.header().get("BUNIT")
        return hdu_plane(self.hdu, _hdus.label(self.hdus, self.hdu))._replace(unit=unit)

    def uncertainties(self) -> list[UncertaintyHDU]:
        """By name: errors, then variances, then weights. Then by UTYPE alone."""
        found, order = [], list(UNCERTAINTY_KINDS)
        for hdu in self._beside():
            with parsing("FITS header"):
                stated = _UTYPES.get(hdu.header.get("UTYPE"))
            name = _names.noise_kind(hdu.name)
            if name := name or _names.noise_kind(hdu.name, self.hdu.name):
                kind = stated or UNCERTAINTY_KINDS[name]
                found.append(UncertaintyHDU(hdu, kind, order.index(name)))
            elif stated and hdu.shape == self.hdu.shape:
                owners = (_names.noise_kind(hdu.name, each.name) for each in self.hdus)
                if not any(owners):
                    found.append(UncertaintyHDU(hdu, stated, len(order)))
        return sorted(found, key=lambda each: each.rank)

    def flags(self) -> list[Any]:
        return [hdu for hdu in self._beside() if _names.key(hdu.name) in _names.FLAGS]

    def _beside(self) -> list[Any]:
        """The other images of the same EXTVER, and so of the same chip."""
        return [
            hdu
            for hdu in self.hdus
            if hdu is not self.hdu
            and _hdus.is_image(hdu)
            and max(hdu.ver, 1) == max(self.hdu.ver, 1)
        ]


@contextmanager
def opened_image(
    name: str, key: Any = None, fix: str | None = None
) -> Iterator[FitsImage]:
    """Yield the image in a FITS file. ``fix`` is how a user chooses among several."""
    path, key = locate(name, key)
    with opened_fits(path) as hdus:
        images = science_images(hdus, key)
        if key is not None and not images:
            label = _hdus.label(hdus, _hdus.select(hdus, key))
            raise ValueError(f"{label} holds no image")
        yield FitsImage(hdus, only_image(hdus, images, fix or f"{path.name}[HDU]"))


def science_images(hdus: fits.HDUList, key: Any) -> list[Any]:
    """The images that could be the values: the one asked for, or the plainly named."""
    among = hdus if key is None else [_hdus.select(hdus, key)]
    with parsing("FITS file"):
        images = [hdu for hdu in among if _hdus.is_image(hdu)]
        if key is not None:
            return images
        images = [hdu for hdu in images if _names.key(hdu.name) not in _COMPANIONS]
        usual = _names.VALUES | {"primary"}
        return [hdu for hdu in images if _names.key(hdu.name) in usual] or images


def only_image(hdus: fits.HDUList, images: list[Any], fix: str = option("hdu")) -> Any:
    """The one image among these, or an error that lists them."""
    if len(images) == 1:
        return images[0]
    if not images:
        raise ValueError(f"no image of values was found among {_hdus.contents(hdus)}")
    labels = listing(_hdus.label(hdus, hdu) for hdu in images)
    raise ValueError(f"the image could be any of {labels}; choose with {fix}")


def covers(have: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether a plane suits an image of this shape. One may serve all of a cube."""
    return have == shape[len(shape) - len(have) :] and not len(have) == 1 < len(shape)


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
