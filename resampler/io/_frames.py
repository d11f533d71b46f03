"""Which celestial frame a pair of columns is in."""

from typing import Any

import numpy as np
from astropy import coordinates as coord
from astropy import units as u
from astropy.time import Time

from ._columns import Columns
from ._request import Request, option

_EQUATORIAL = ("icrs", "fk5", "fk4", "fk4noeterms")


def given_frame(given: Any) -> Any:
    """Check a ``frame`` argument: None, "none", or a frame without data."""
    if given is None:
        return None
    if isinstance(given, coord.BaseCoordinateFrame):
        return given.replicate_without_data()
    if isinstance(given, type) and issubclass(given, coord.BaseCoordinateFrame):
        return given()
    if isinstance(given, str):
        name = given.lower()
        if name == "none":
            return name
        aliases = {
            "j2000": "fk5",
            "b1950": "fk4",
            "ecliptic": "barycentricmeanecliptic",
        }
        if found := coord.frame_transform_graph.lookup_name(aliases.get(name, name)):
            return found()
    raise ValueError(
        f"{option('frame')} is {given!r}; it must be 'icrs', 'fk5', 'fk4', 'galactic', "
        "'ecliptic', another astropy frame, or 'none' for flat coordinates"
    )


def column_frame(
    family: str | None, system: str | None, columns: Columns, request: Request
) -> tuple[Any, bool]:
    """The frame of columns whose names say this much, and whether it is assumed."""
    asked = request.frame
    if family == "galactic":
        return coord.Galactic(), False
    if family == "ecliptic":
        if asked is not None and "ecliptic" in asked.name:
            return asked, False
        return coord.BarycentricMeanEcliptic(), True
    if family == "equatorial":
        stated = given_frame(system) if system else _keyword_frame(columns)
        if stated is not None:
            return stated, False
        if asked is not None and asked.name not in _EQUATORIAL:
            asked = None
    return (coord.ICRS(), True) if asked is None else (asked, False)


def _keyword_frame(columns: Columns) -> Any:
    system = columns.setting("RADESYS") or columns.setting("RADECSYS")
    equinox = columns.setting("EQUINOX")
    try:
        year = float(str(equinox).lstrip("JB")) if equinox else None
    except ValueError:
        raise ValueError(f"EQUINOX is {equinox!r}, which is not a year") from None
    if not system and not year:
        return None
    # The FITS standard's rule for an equinox that comes alone.
    system = str(system or ("FK4" if year and year < 1984 else "FK5")).strip().upper()
    if system == "ICRS":
        return coord.ICRS()
    if system == "FK5":
        return coord.FK5(equinox=Time(year or 2000, format="jyear"))
    if system in ("FK4", "FK4-NO-E"):
        kind = coord.FK4 if system == "FK4" else coord.FK4NoETerms
        return kind(equinox=Time(year or 1950, format="byear"))
    raise ValueError(f"RADESYS is {system!r}; it must be ICRS, FK5, FK4 or FK4-NO-E")


def sky_positions(lon: u.Quantity, lat: u.Quantity, frame: Any) -> coord.SkyCoord:
    """Longitudes and latitudes in a frame, whatever it calls them."""
    # A float32 pole in radians lies just beyond the true one.
    lat = np.clip(lat.to_value(u.deg), -90, 90) << u.deg
    direction = coord.UnitSphericalRepresentation(lon.to(u.deg), lat)
    return coord.SkyCoord(frame.realize_frame(direction))


def in_frame(positions: coord.SkyCoord, frame: Any) -> coord.SkyCoord:
    """The positions in another frame, with that frame's own attributes."""
    if frame is None or positions.frame.is_equivalent_frame(frame):
        return positions
    try:
        return coord.SkyCoord(positions.frame.transform_to(frame))
    except (coord.ConvertError, AttributeError, TypeError) as error:
        raise ValueError(
            f"positions in {positions.frame.name} cannot be converted to {frame.name} "
            f"({error})"
        ) from error
