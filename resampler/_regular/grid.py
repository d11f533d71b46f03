"""Where the output samples of an axis lie, and which shape a caller means."""

import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._inputs import take_apart

ALIGNMENTS = ("centers", "edges", "origin")

Shape = tuple[int, ...]
Lengths = int | Sequence[int]


class Grid(NamedTuple):
    """Output sample j lies at input index ``start + j * step``, exactly."""

    length_in: int
    length_out: int
    start: Fraction = Fraction(0)
    step: Fraction = Fraction(1)


def aligned(shape_in: Shape, shape_out: Shape, align: str) -> list[Grid]:
    return [_aligned(*pair, align) for pair in zip(shape_in, shape_out, strict=True)]


def _aligned(length_in: int, length_out: int, align: str) -> Grid:
    if length_in == length_out:
        return Grid(length_in, length_out)
    step, start = Fraction(length_in, length_out), Fraction(0)
    # A lone sample has no two centres to match, so its edges are matched.
    if align == "centers" and min(length_in, length_out) > 1:
        step = Fraction(length_in - 1, length_out - 1)
    elif align != "origin":
        start = (step - 1) / 2
    return Grid(length_in, length_out, start, step)


def whole_numbers(given: Any, name: str, least: int | None = None) -> Shape:
    """Check a whole number, or a sequence of them."""
    items = tuple(given) if np.iterable(given) else (given,)
    if not all(
        isinstance(item, Integral)
        and not isinstance(item, bool)
        and (least is None or int(item) >= least)
        for item in items
    ):
        bound = "" if least is None else f", each at least {least}"
        raise ValueError(f"{name} is {given!r}; it must hold whole numbers{bound}")
    return tuple(map(int, items))


def chosen_axes(axes: Lengths | None, shape: Shape) -> Shape:
    """The axes to resize, counted from 0, in the order given."""
    ndim = len(shape)
    if ndim == 0:
        raise ValueError("the array is a single number; it must have an axis to resize")
    chosen = tuple(range(ndim)) if axes is None else whole_numbers(axes, "axes")
    counted = tuple(axis % ndim for axis in chosen if -ndim <= axis < ndim)
    if len(set(counted)) != len(chosen):
        raise ValueError(
            f"axes is {axes!r}; it must name different axes from {-ndim} to {ndim - 1}"
        )
    if any(shape[axis] == 0 for axis in counted):
        raise ValueError(f"the array has shape {shape}; an empty axis has no resizing")
    return counted


def target_shape(
    shape_in: Shape, shape: Lengths | None, zoom: Any, axes: Shape, name: str = "shape"
) -> Shape:
    """The whole output shape, from lengths or zooms for the chosen axes."""
    if (shape is None) == (zoom is None):
        raise ValueError(f"give either {name} or zoom; got {shape!r} and {zoom!r}")
    if shape is None:
        lengths = _zoomed([shape_in[axis] for axis in axes], zoom)
    else:
        lengths = whole_numbers(shape, name, least=1)
    if len(lengths) == len(axes):
        new = dict(zip(axes, lengths, strict=True))
        return tuple(new.get(axis, old) for axis, old in enumerate(shape_in))
    if len(lengths) == len(shape_in) and all(
        lengths[axis] == old for axis, old in enumerate(shape_in) if axis not in axes
    ):
        return lengths
    raise ValueError(
        f"{name} is {shape!r}; it must have one length for each of the axes {axes} "
        f"of an array of shape {shape_in}"
    )


def _zoomed(lengths: list[int], zoom: Any) -> Shape:
    factors, unit, mask = take_apart(zoom, "zoom", "iuf")
    if unit is not None:
        factors = np.asarray(unit.to("", factors))
    if (
        factors.shape not in ((), (1,), (len(lengths),))
        or mask is not None
        or not np.all((factors > 0) & (factors < 2.0**63))
    ):
        raise ValueError(
            f"zoom is {zoom!r}; it must be a finite positive number, "
            f"or one for each of {len(lengths)} axes"
        )
    pairs = zip(lengths, np.broadcast_to(factors, len(lengths)), strict=True)
    return tuple(max(1, math.floor(n * float(factor) + 0.5)) for n, factor in pairs)
