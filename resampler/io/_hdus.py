"""Finding HDUs in a FITS file."""

from numbers import Integral
from typing import Any

from astropy.io import fits

from . import _names
from ._request import listing, option

IMAGE_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)
# These come with an image, but are not its values.
_COMPANIONS = _names.FLAGS.union(*_names.NOISE.values(), {"wcsdvarr", "d2imarr"})


def is_image(hdu: Any) -> bool:
    return (
        isinstance(hdu, IMAGE_HDUS)
        and not isinstance(hdu, fits.GroupsHDU)
        and len(hdu.shape) > 0
        and all(hdu.shape)
    )


def is_table(hdu: Any) -> bool:
    tables = (fits.BinTableHDU, fits.TableHDU)
    return isinstance(hdu, tables) and not isinstance(hdu, fits.CompImageHDU)


def label(hdus: fits.HDUList, hdu: Any) -> str:
    index = next(k for k, other in enumerate(hdus) if other is hdu)
    return f"HDU {index}" + (f" ({hdu.name})" if hdu.name else "")


def contents(hdus: fits.HDUList) -> str:
    return listing(label(hdus, hdu) for hdu in hdus)


def select(hdus: fits.HDUList, key: Any) -> Any:
    """The HDU with this number, name, or name and version (also as "SCI,2")."""
    wanted = key
    if isinstance(key, str):
        name, _, version = (part.strip() for part in key.partition(","))
        if version.isdecimal():
            wanted = (name, int(version))
        elif key.strip().isdecimal():
            wanted = int(key)
    if isinstance(wanted, str):
        found = [hdu for hdu in hdus if hdu.name.upper() == wanted.strip().upper()]
        if len(found) > 1:
            raise ValueError(
                f"{len(found)} HDUs are named {key}; give a number, or a name and "
                f"version like '{key},1'. The file has {contents(hdus)}"
            )
    try:
        if isinstance(wanted, Integral | str | tuple):
            return hdus[wanted]
    except (KeyError, IndexError, ValueError):
        pass
    raise ValueError(f"there is no HDU {key!r}; the file has {contents(hdus)}")


def science_images(hdus: fits.HDUList) -> list[Any]:
    """The images that could be the values; the plainly named, if there are any."""
    images = [hdu for hdu in hdus if is_image(hdu)]
    images = [hdu for hdu in images if _names.key(hdu.name) not in _COMPANIONS]
    named = [
        hdu for hdu in images if _names.key(hdu.name) in _names.VALUES | {"primary"}
    ]
    return named or images


def only_image(hdus: fits.HDUList, images: list[Any], fix: str = option("hdu")) -> Any:
    """The one image among these, or an error that lists them."""
    if len(images) == 1:
        return images[0]
    if not images:
        raise ValueError(f"no image of values was found among {contents(hdus)}")
    raise ValueError(
        f"the image could be any of {listing(label(hdus, hdu) for hdu in images)}; "
        f"choose with {fix}"
    )


def full_header(hdus: fits.HDUList, hdu: Any) -> fits.Header:
    """An image's header, with the frame and unit that it inherits."""
    header = hdu.header.copy()
    if header.get("INHERIT") is True:
        primary = hdus[0].header
        own_frame = {"RADESYS", "RADECSYS", "EQUINOX"} & set(header)
        frame = "RADESYS" if "RADESYS" in primary else "RADECSYS"
        for name in ("BUNIT", *(() if own_frame else (frame, "EQUINOX"))):
            if name in primary and name not in header:
                header[name] = primary[name]
    return header
