"""Positions: the user's coordinates as plain columns, and output points in batches."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from .._inputs import Plain, as_float64, convert, take_apart, with_unit
from .._warnings import warn
from .axes import MAX_AXES, Units

Columns = list[NDArray[np.float64]]


@dataclass(frozen=True)
class Points:
    """Output points. ``columns(start, stop)`` gives those of a flat range.

    Results on a grid have their channels first, and others have them last.
    """

    shape: tuple[int, ...]
    columns: Callable[[int, int], Columns]
    is_grid: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def batches(self) -> Iterator[tuple[int, int]]:
        """Ranges small enough that sorting them into tiles takes little memory."""
        # Points in any order need a large batch to find their neighbours in it.
        count = -(-self.size // (2**19 if self.is_grid else 2**22))
        for batch in range(count):
            yield batch * self.size // count, (batch + 1) * self.size // count


def listed_points(columns: Sequence[NDArray[np.float64]]) -> Points:
    return Points(
        (len(columns[0]),), lambda start, stop: [each[start:stop] for each in columns]
    )


def onto_sphere(vectors: Any) -> NDArray[np.float64]:
    """Three columns of vectors that were moved or averaged, at unit length again."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=0).clip(1e-300))


def some_of(points: Points, chosen: NDArray[np.int64]) -> Points:
    """The points with these numbers, which rise, as a list."""
    parts = [
        [
            column[chosen[(start <= chosen) & (chosen < stop)] - start]
            for column in points.columns(start, stop)
        ]
        for start, stop in points.batches()
    ]
    return listed_points(list(np.concatenate(parts, axis=1))) if parts else points


def grid_points(axes: Sequence[NDArray[np.float64]]) -> Points:
    """Every combination of the axes, the first varying fastest."""

    def columns(start: int, stop: int) -> Columns:
        found, repeat = [], 1
        for axis in axes:
            first, last = start // repeat, (stop - 1) // repeat
            steps = np.resize(np.roll(axis, -(first % len(axis))), last - first + 1)
            if repeat > 1:
                edges = np.clip(np.arange(first, last + 2) * repeat, start, stop)
                steps = np.repeat(steps, np.diff(edges))
            found.append(steps)
            repeat *= len(axis)
        return found

    return Points(tuple(len(axis) for axis in axes[::-1]), columns, is_grid=True)


def take_coordinates(
    coordinates: Any, values: Any
) -> tuple[Columns, tuple[u.UnitBase | None, ...]]:
    """The samples' columns and units; ``values`` helps to spot a transposed array."""
    if isinstance(coordinates, tuple) and not _all_scalars(coordinates):
        parts = _take_tuple(coordinates, "coordinates")
    else:
        whole = take_apart(coordinates, "coordinates")
        shape = whole.data.shape
        size = _length(values)
        if len(shape) == 2 and shape[1] == size != shape[0]:
            raise ValueError(
                f"coordinates has shape {shape}, and there are {size} values; it must "
                "be (N, K), so transpose it, or pass a tuple of K arrays"
            )
        if len(shape) == 2:
            _check_axes(shape[1])
        parts = _split(whole, "coordinates")
    _check_axes(len(parts))
    _warn_if_rounded(parts)
    return [as_float64(part) for part in parts], tuple(part.unit for part in parts)


def take_points(points: Any, units: Units) -> Columns:
    """Output points as columns in the samples' units."""
    n_axes = len(units)
    if isinstance(points, tuple) and (n_axes > 1 or not _all_scalars(points)):
        parts = _take_tuple(points, "points")
        if len(parts) != n_axes:
            raise ValueError(
                f"points is a tuple of {len(parts)}; it must hold one array for each "
                f"of the samples' {n_axes} axes"
            )
    else:
        whole = _at_least_1d(take_apart(points, "points"))
        shape = whole.data.shape
        if shape in ((n_axes,), (0,)):  # one point, or none
            whole = _indexed(whole, lambda data: data.reshape(-1, n_axes))
        elif shape[1:] != (n_axes,) and not (n_axes == 1 == len(shape)):
            hint = "; transpose it" if len(shape) == 2 and shape[0] == n_axes else ""
            raise ValueError(
                f"points has shape {shape}; it must be (M, {n_axes}), or a tuple of "
                f"{n_axes} arrays{hint}"
            )
        parts = _split(whole, "points")
    return _in_units(parts, units, "points")


def take_grid(axes: Sequence[Any], units: Units) -> Columns:
    """The axes of an output grid in the samples' units."""
    if len(axes) != len(units):
        raise ValueError(
            f"on_grid got {len(axes)} axes; it needs one 1-D array for each of the "
            f"samples' {len(units)} axes"
        )
    parts = [_take_axis(axis, f"axis {k} of the grid") for k, axis in enumerate(axes)]
    return _in_units(parts, units, "the grid")


def _length(values: Any) -> int | None:
    if isinstance(values, list | tuple):
        return len(values)
    shape = getattr(values, "shape", ())
    return shape[0] if shape else None


def _warn_if_rounded(parts: list[Plain]) -> None:
    for axis, (data, _, _) in enumerate(parts):
        whole = data.dtype.kind in "iu" and data.size
        if whole and max(int(data.max()), -int(data.min())) > 2**53:
            warn(
                f"axis {axis} of the coordinates has integers above 2**53, which "
                "float64 rounds; subtract an offset from them and from the points"
            )


def _check_axes(n_axes: int) -> None:
    if not 1 <= n_axes <= MAX_AXES:
        raise ValueError(
            f"coordinates has {n_axes} dimensions; the limit is 1 to {MAX_AXES}. "
            "If its shape is (K, N), transpose it"
        )


def _all_scalars(items: tuple[Any, ...]) -> bool:
    return not any(map(np.iterable, items))


def _indexed(plain: Plain, view: Callable[[NDArray[Any]], NDArray[Any]]) -> Plain:
    mask = None if plain.mask is None else view(plain.mask)
    return Plain(view(plain.data), plain.unit, mask)


def _at_least_1d(plain: Plain) -> Plain:
    return _indexed(plain, np.atleast_1d)


def _take_axis(given: Any, name: str) -> Plain:
    plain = _at_least_1d(take_apart(given, name))
    if plain.data.ndim != 1:
        raise ValueError(f"{name} has shape {plain.data.shape}; it must be 1-D")
    return plain


def _take_tuple(arrays: tuple[Any, ...], name: str) -> list[Plain]:
    parts = [_take_axis(each, f"axis {k} of {name}") for k, each in enumerate(arrays)]
    lengths = [len(part.data) for part in parts]
    if len(set(lengths)) > 1:
        raise ValueError(
            f"the axes of {name} have lengths {lengths}; they must all be the same"
        )
    return parts


def _split(whole: Plain, name: str) -> list[Plain]:
    data, unit, mask = whole
    if data.ndim == 1:
        return [whole]
    if data.ndim != 2:
        raise ValueError(
            f"{name} has shape {data.shape}; it must be (N, K), (N,) "
            "or a tuple of K 1-D arrays"
        )
    return [
        Plain(data[:, k], unit, None if mask is None else mask[:, k])
        for k in range(data.shape[1])
    ]


def _in_units(parts: list[Plain], units: Units, name: str) -> Columns:
    return [
        convert(
            as_float64(part),
            part.unit,
            unit,
            f"axis {k} of {name}",
            f"axis {k} of the coordinates",
        )
        for k, (part, unit) in enumerate(zip(parts, units, strict=True))
    ]


def labelled(columns: Columns, units: Units) -> tuple[Any, ...]:
    """Copies of the columns, with their units."""
    return tuple(
        with_unit(column.copy(), unit)
        for column, unit in zip(columns, units, strict=True)
    )
