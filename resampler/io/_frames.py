"""Celestial frames: the one asked for, and positions put into it."""

from typing import Any

import numpy as np
from astropy import coordinates as coord
from astropy import units as u
from astropy.time import Time

from ._request import option

FRAME_CARDS = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH")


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


def stated_equinox(cards: dict[str, Any]) -> float | None:
    """The year in EQUINOX, which may be written as J2000 or B1950."""
    equinox = cards.get("EQUINOX") or cards.get("EPOCH")
    try:
        return float(str(equinox).strip().lstrip("JB")) if equinox else None
    except ValueError:
        raise ValueError(f"EQUINOX is {equinox!r}, which is not a year") from None


def stated_frame(cards: dict[str, Any], default: Any = None) -> Any:
    """The equatorial frame that RADESYS and EQUINOX give, if either is there."""
    system, year = cards.get("RADESYS") or cards.get("RADECSYS"), stated_equinox(cards)
    if not system and not year:
        return default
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
