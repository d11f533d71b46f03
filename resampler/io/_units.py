"""Units as files spell them."""

import re
import warnings
from typing import Any

from astropy import units as u

from ._request import Request, option

# Spellings that astropy refuses, or reads as something else, in any letter case.
_SPELLINGS = {
    "deg": "deg degs degree degrees ° º",
    "rad": "rad rads radian radians",
    "arcmin": "arcmin arcmins arcminute arcminutes",
    "arcsec": "arcsec arcsecs arcsecond arcseconds",
    "Angstrom": "angstrom angstroms ang",
    "micron": "micron microns",
    "Hz": "hz",
    "GHz": "ghz",
    "km": "km",
    "Jy": "jy jansky janskys",
    "K": "kelvin kelvins",
    "beam": "beam",
    "pix": "pix pixel pixels",
    "adu": "adu adus",
    "ct": "count counts cts",
    "electron": "electron electrons",
}
_WORDS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_NO_UNIT = {"", "-", "--", "---", "none", "n/a", "unitless", "dimensionless"}
_HOURS = {"h", "hr", "hrs", "hour", "hours", "hms", "h:m:s", "hh:mm:ss"}
_DEGREES = {"d", "dms", "d:m:s", "dd:mm:ss"}


def parse_unit(given: Any, angle: bool = False) -> u.UnitBase | None:
    """The unit meant; None for no unit, and an UnrecognizedUnit for an unknown one."""
    if given is None:
        return None
    if isinstance(given, u.UnitBase) and not isinstance(given, u.UnrecognizedUnit):
        if angle and given == u.hour:
            return u.hourangle
        return None if given == u.dimensionless_unscaled else given
    text = str(given).strip().strip('"')
    if text.lower() in _NO_UNIT:
        return None
    if angle and text.lower() in _HOURS | _DEGREES:
        return u.hourangle if text.lower() in _HOURS else u.deg
    spelled = re.sub(r"[A-Za-z°º]+", lambda m: _WORDS.get(m[0].lower(), m[0]), text)
    # A capital S after a slash is a second, not a siemens.
    spelled = re.sub(r"/(S|SEC|sec)$", "/s", spelled)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", u.UnitsWarning)
        for style in ("generic", "cds"):
            try:
                unit = u.Unit(spelled, format=style)
            except (ValueError, TypeError, ArithmeticError):
                continue
            if isinstance(unit, u.UnitBase):
                return unit
    return u.UnrecognizedUnit(text)


def is_unit(text: str) -> bool:
    """Whether the text names a unit that is understood."""
    unit = parse_unit(text, angle=True)
    return unit is not None and not isinstance(unit, u.UnrecognizedUnit)


def given_unit(given: Any, name: str, angle: bool = False) -> u.UnitBase | None:
    """A unit passed as an argument, which has to be understood."""
    unit = parse_unit(given, angle)
    if isinstance(unit, u.UnrecognizedUnit):
        raise ValueError(
            f"{option(name)} is {given!r}, which is not a unit that astropy knows"
        )
    return unit


def stated_unit(
    given: Any, what: str, request: Request, fix: str | None = None
) -> u.UnitBase | None:
    """A unit stated in a file. An unknown one is dropped, with a caution."""
    unit = parse_unit(given)
    if not isinstance(unit, u.UnrecognizedUnit):
        return unit
    if fix is None or getattr(request, fix) is None:
        advice = f"; give one with {option(fix)}" if fix else ""
        request.cautions.append(
            f"the unit {unit.name!r} of {what} is not understood and is left off"
            + advice
        )
    return None


def in_unit(unit: u.UnitBase | None) -> str:
    """The unit as the end of a note."""
    return "" if unit is None else f" in {unit}"
