"""Checking the options of a fit, and turning them into plain numbers."""

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np
from astropy import units as u

from .._inputs import (
    UnitMismatchError,
    as_float64,
    choose,
    convert,
    difference_unit,
    take_apart,
    with_unit,
)
from .._result.data import OUTPUTS
from .terms import Powers, powers

MAX_AXES = 8
MAX_ORDER = 10
MAX_TERMS = 256
# Below this share of the window, rounding of the offsets decides the weights.
NARROWEST_SIGMA = 1e-6

Units = Sequence[u.UnitBase | None]


def each_axis(given: Any, n_axes: int, name: str) -> list[Any]:
    """One item per axis, from a scalar or a sequence of that length."""
    if not isinstance(given, list | tuple) and getattr(given, "ndim", 0) == 0:
        return [given] * n_axes
    if len(given) != n_axes:
        raise ValueError(
            f"{name} has {len(given)} entries; it must be one value, "
            f"or one for each of the {n_axes} axes"
        )
    return list(given)


def number(
    given: Any, name: str, unit: u.UnitBase | None, partner: str, is_width: bool = False
) -> float:
    """One real number, in ``unit``. Infinity is the same in any unit."""
    plain = take_apart(given, name, "iuf")
    if plain.data.ndim:
        raise ValueError(f"{name} has shape {plain.data.shape}; it must be one number")
    data = as_float64(plain)
    if plain.unit is None and np.isinf(data):
        return float(data)
    have = plain.unit
    if is_width:
        have, unit = difference_unit(have), difference_unit(unit)
    return float(convert(data, have, unit, name, partner))


def _numbers(
    given: Any,
    name: str,
    units: Units | int,
    is_allowed: Callable[[float], bool],
    rule: str,
) -> tuple[float, ...]:
    """A number per axis; for pure numbers, ``units`` is the count of axes."""
    items = each_axis(given, units if isinstance(units, int) else len(units), name)
    if isinstance(units, int):
        if any(getattr(item, "unit", None) not in (None, u.one) for item in items):
            raise UnitMismatchError(f"{name} is {given}; it must have no unit")
        units = [None] * units
    numbers = tuple(
        number(item, name, unit, f"axis {axis} of the coordinates", is_width=True)
        for axis, (item, unit) in enumerate(zip(items, units, strict=True))
    )
    if not all(map(is_allowed, numbers)):
        raise ValueError(f"{name} is {given}; it must be {rule}")
    return numbers


def _is_length(length: float) -> bool:
    return 1e-300 <= length <= 1e300


def check_lengths(given: Any, name: str, units: Units) -> tuple[float, ...]:
    return _numbers(given, name, units, _is_length, "positive, from 1e-300 to 1e300")


def check_window(window: Any, units: Units) -> tuple[float, ...]:
    return check_lengths(window, "window", units)


def check_period(period: Any, units: Units) -> tuple[float | None, ...]:
    items = each_axis(period, len(units), "period")
    rule = "positive and finite, or None on an axis that is not periodic"
    return tuple(
        None if item is None else _numbers(item, "period", [unit], _is_length, rule)[0]
        for item, unit in zip(items, units, strict=True)
    )


def check_order(order: Any, n_axes: int) -> Powers:
    numbers = _numbers(
        order,
        "order",
        n_axes,
        lambda each: each in range(MAX_ORDER + 1),
        f"a whole number from 0 to {MAX_ORDER}",
    )
    whole = tuple(map(int, numbers))
    if len(list(islice(powers(whole), MAX_TERMS + 1))) > MAX_TERMS:
        raise ValueError(
            f"order {order} on {n_axes} axes has more than {MAX_TERMS} terms, "
            "which is the limit; lower the order on some axes"
        )
    return whole


def check_sigma(
    sigma: Any, alpha: Any, window: Sequence[float], units: Units
) -> tuple[float, ...]:
    """Each axis's sigma, given either as such or as alpha = 2 (sigma / window)².

    On an axis where it is None, it is a third of the window.
    """
    rule = "positive, or inf for no distance weighting"
    if sigma is not None and alpha is not None:
        raise ValueError("sigma and alpha were both given; give only one of them")
    name, given = ("sigma", sigma) if alpha is None else ("alpha", alpha)
    items = each_axis(given, len(units), name)
    if any(item is None for item in items):
        given = tuple(math.inf if item is None else item for item in items)
    in_units = units if alpha is None else len(units)
    numbers = _numbers(given, name, in_units, lambda each: each > 0, rule)
    sigmas = tuple(
        w / 3 if item is None else each if alpha is None else w * math.sqrt(each / 2)
        for w, item, each in zip(window, items, numbers, strict=True)
    )
    if any(s < NARROWEST_SIGMA * w for s, w in zip(sigmas, window, strict=True)):
        raise ValueError(
            f"{name} makes sigma {sigmas} for window "
            f"{tuple(window)}; sigma must be at least {NARROWEST_SIGMA:g} windows"
        )
    return sigmas


def falloff(window: Sequence[float], sigma: Sequence[float]) -> tuple[float, ...]:
    """1 / alpha on each axis."""
    return tuple(0.5 * (w / s) ** 2 for w, s in zip(window, sigma, strict=True))


def check_edge_threshold(threshold: Any, edge: str, n_axes: int) -> tuple[float, ...]:
    top = math.inf if edge == "distribution" else 1
    return _numbers(
        threshold,
        "edge_threshold",
        n_axes,
        lambda each: 0 <= each < top,
        f"at least 0 and below {top} with edge={edge!r}",
    )


def check_switch(given: Any, name: str) -> bool:
    if not isinstance(given, int | np.integer | np.bool_) or given not in (0, 1):
        raise ValueError(f"{name} is {given!r}; it must be True or False")
    return bool(given)


def check_outputs(outputs: Any, has_errors: bool) -> tuple[str, ...]:
    """The optional outputs that are wanted."""
    if isinstance(outputs, str) or not np.iterable(outputs):
        outputs = () if outputs is None else (outputs,)
    allowed = (*OUTPUTS, "value", "status")
    names = {choose(name, allowed, "an entry of outputs") for name in outputs}
    if "reduced_chi2" in names and not has_errors:
        raise ValueError(
            "outputs asks for 'reduced_chi2', which needs the samples' errors; "
            "give error=, or leave that output out"
        )
    return tuple(name for name in OUTPUTS if name in names)


def with_axis_units(numbers: Sequence[float | None], units: Units) -> tuple[Any, ...]:
    return tuple(
        None
        if each is None
        else each
        if unit is None
        else with_unit(np.array(each), unit)
        for each, unit in zip(numbers, units, strict=True)
    )
