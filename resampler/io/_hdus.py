"""Finding HDUs in a FITS file."""

from numbers import Integral
from typing import Any

from astropy.io import fits

from ._request import listing

IMAGE_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)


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
