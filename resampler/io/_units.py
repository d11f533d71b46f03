"""Units as files and arguments state them."""

from typing import Any

from astropy import units as u
from astropy.io import fits

from ._request import Request, option
from ._unit_text import read_unit, temperature_scale

_NO_UNIT = {"", "-", "--", "---", "none", "n/a", "unitless", "dimensionless"}
_HOURS = {"h", "hr", "hrs", "hour", "hours", "hms", "h:m:s", "hh:mm:ss"}
_DEGREES = {"d", "dms", "d:m:s", "dd:mm:ss"}


def parse_unit(given: Any, angle: bool = False, literal: bool = False) -> Any:
    """The unit meant; None for no unit, and an UnrecognizedUnit for an unknown one.

    ``literal`` is for what a user types, in which ``A`` may be amperes.
    """
    if given is None:
        return None
    if isinstance(given, u.MagUnit):
        return given
    if isinstance(given, u.UnitBase) and not isinstance(given, u.UnrecognizedUnit):
        if angle and given == u.hour:
            return u.hourangle
        return None if given == u.dimensionless_unscaled else _repaired(given)
    text = str(given).strip().strip('"')
    if text.lower() in _NO_UNIT:
        return None
    if angle and text.lower() in _HOURS | _DEGREES:
        return u.hourangle if text.lower() in _HOURS else u.deg
    unit = read_unit(text, literal)
    return u.UnrecognizedUnit(text) if unit is None else unit


def _repaired(unit: u.UnitBase) -> u.UnitBase:
    """Undo the commonest misreadings in a unit that astropy took from a file."""
    powers = {str(b): p for b, p in zip(unit.bases, unit.powers, strict=True)}
    for name in powers.keys() & {"Ta", "Tbarn", "Tbit", "TA", "TR"}:
        unit = unit * (u.K / u.Unit(name)) ** powers[name]
    if powers.get("A") == -1 and powers.get("cm") == -2:
        unit = unit * u.A / u.AA
    if all(powers.get(name) == -1 for name in ("beam", "km", "s")):
        unit = unit * u.km**2
    return unit


def parse_spectral_unit(given: Any) -> Any:
    """The unit of a spectral coordinate, for which A can only be ångströms."""
    return u.AA if str(given).strip() == "A" else parse_unit(given)


def is_unit(text: str) -> bool:
    """Whether the text names a unit that is understood."""
    unit = parse_unit(text, angle=True)
    return unit is not None and not isinstance(unit, u.UnrecognizedUnit)


def given_unit(given: Any, name: str, angle: bool = False) -> u.UnitBase | None:
    """A unit passed as an argument, which has to be understood."""
    unit = parse_unit(given, angle, literal=True)
    if isinstance(unit, u.UnrecognizedUnit):
        raise ValueError(
            f"{option(name)} is {given!r}, which is not a unit that astropy knows, "
            "or needs brackets to show what is divided"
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
            f"the unit {unit.name!r} of {what} is not understood, so the numbers "
            "are read without one" + advice
        )
    return None


def with_unit_cards(
    header: fits.Header | None, stated: Any, request: Request, bare: bool = False
) -> fits.Header | None:
    """Add what a Quantity cannot hold: an unknown unit's text, a temperature scale.

    ``bare`` says that the values have no unit, though this one is understood.
    """
    text = "" if stated is None else str(stated).strip()
    if request.unit is not None or not text:
        return header
    if bare or isinstance(parse_unit(stated), u.UnrecognizedUnit):
        name = "BUNIT"
    elif scale := temperature_scale(text):
        name, text = "TEMPSCAL", scale
    else:
        return header
    header = fits.Header() if header is None else header.copy()
    header[name] = text.encode("unicode_escape").decode()  # FITS is ASCII
    return header


def in_unit(unit: u.UnitBase | None) -> str:
    """The unit as the end of a note."""
    return "" if unit is None else f" in {unit}"
