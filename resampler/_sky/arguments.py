"""The arguments of a fit on the sky, put as the polynomial fit takes them."""

import math
from typing import Any

from astropy import units as u

from .._inputs import UnitMismatchError
from .._polynomial.model import Geometry
from .spectral import Spectral

PER_AXIS = ("window", "order", "sigma", "alpha", "edge_threshold", "adaptive")


def per_axis(given: Any, name: str, has_spectral: bool) -> Any:
    """Spell a (sky, spectral) pair out as (east, north, spectral)."""
    is_sequence = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
    if has_spectral and is_sequence and len(given) == 2:
        return given[0], given[0], given[1]
    if is_sequence and len(given) != 2 + has_spectral:
        pair = "(sky, spectral)" if has_spectral else "(east, north)"
        raise ValueError(
            f"{name} has {len(given)} entries; it must be one value or a pair, {pair}"
        )
    if has_spectral and not is_sequence and isinstance(given, u.Quantity):
        raise ValueError(
            f"{name} is {given}; with spectral= it must be a pair, (sky, spectral)"
        )
    return tuple(given) if is_sequence else given


def axis_units(options: dict[str, Any], third: Spectral | None) -> tuple[Any, ...]:
    """The units to fit in: the window's, since a width converts only by a factor."""
    units = [u.deg, u.deg] if third is None else [u.deg, u.deg, third.unit]
    for name in "sigma", "window":
        given = options[name]
        widths = given if isinstance(given, tuple) else (given, given)
        if name == "window" and given is not None and not hasattr(widths[0], "unit"):
            raise UnitMismatchError(
                f"window is {given}, which has no unit; it must be an angle, such "
                "as 30 * u.arcsec"
            )
        if isinstance(widths[0], u.Quantity):
            if not widths[0].unit.is_equivalent(u.deg):
                raise UnitMismatchError(
                    f"{name} is {widths[0]} on the sky; it must be an angle"
                )
            units[:2] = [widths[0].unit] * 2
        if len(widths) == 3 and isinstance(widths[2], u.Quantity):
            units[2] = widths[2].unit
    return tuple(units)


def check_radius(geometry: Geometry, given: Any) -> None:
    if not math.isclose(*geometry.window[:2], rel_tol=1e-14):
        raise ValueError(
            f"window is {given}; on the sky it must be one radius, though sigma may "
            "differ between east and north"
        )
    if geometry.position_window[0] > math.pi / 2 * (1 + 1e-14):
        shown = "set by the kernel's size" if given is None else given
        raise ValueError(f"window is {shown}; on the sky it must be at most 90 deg")


def flatten(array: Any, shape: tuple[int, ...]) -> Any:
    """Run the leading axes together, if they are those of the positions."""
    if len(shape) < 2 or getattr(array, "shape", ())[: len(shape)] != shape:
        return array
    return array.reshape(-1, *array.shape[len(shape) :])
