"""The pixels of the map."""

import argparse
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import SpectralCoord
from astropy.wcs.utils import proj_plane_pixel_scales

from ..._inputs import convert, take_apart, with_unit
from ..._memory import check_fits
from ..._result import Fit
from ..._sky import optimal_wcs
from ..._sky.cube import add_axis
from ..._sky.frames import angles, unit_vectors
from ..._sky.line import describe_line
from ...io import Samples
from ...io._template import template_axes, template_wcs
from .parsing import as_list, need_units, one_or_each, quantity, show

_PIXELS_IN_WINDOW = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "map", "By default it is north-up and just covers the samples."
    ).add_argument
    add(
        "--pixel",
        nargs="+",
        type=quantity,
        metavar="Q",
        help="the size of a pixel, such as 5arcsec, and then of a channel or of other "
        "flat axes (default: that of the input, or a third of the window)",
    )
    add("--like", metavar="FITS", help="take the pixels from this image")
    add("--projection", type=str.upper, metavar="CODE", help="TAN, ZEA, CAR, AIT, ...")
    add("--margin", type=quantity, metavar="Q", help="to add on every side")
    add(
        "--rest",
        type=quantity,
        metavar="Q",
        help="the rest frequency or wavelength that relates a spectral coordinate "
        "to velocity",
    )
    add(
        "--doppler",
        choices=["radio", "optical", "relativistic"],
        help="the convention for those velocities (default: radio)",
    )


@dataclass
class Target:
    """Where the fit is evaluated: on a WCS with its shape, or on flat axes."""

    shape: tuple[int, ...]
    pixel: list[Any]  # a size for each entry of the window
    wcs: Any = None
    axes: tuple[Any, ...] = ()

    def evaluate(self, resampler: Any, **keywords: Any) -> Fit:
        if self.wcs is None:
            return resampler.on_grid(*self.axes, **keywords)
        return resampler.on_wcs(self.wcs, self.shape, **keywords)

    def least_window(self, window: Any) -> Any:
        """A window that skips no sample between pixels; None if this one will do."""
        have = as_list(window)
        wider = [*map(max, have, self.pixel), *have[len(self.pixel) :]]
        return None if wider == have else one_or_each(wider)

    def __str__(self) -> str:
        sizes = ", ".join(dict.fromkeys(map(show, self.pixel)))
        kinds = "" if self.wcs is None else f", {' '.join(self.wcs.wcs.ctype)}"
        return f"{' x '.join(map(str, self.shape[::-1]))} pixels of {sizes}{kinds}"


def in_map_units(args: argparse.Namespace, samples: Samples) -> Samples:
    """The samples, with any spectral coordinate in the unit of the options."""
    if samples.spectral is None or not samples.on_sky:
        if args.rest is not None or args.doppler:
            raise ValueError(
                "--rest and --doppler need a spectral coordinate for each sample"
            )
        return samples
    old = samples.spectral
    rest = getattr(old, "doppler_rest", None) if args.rest is None else args.rest
    need_units([] if rest is None else [rest], "--rest")
    own = getattr(old, "doppler_convention", None)
    if own and args.doppler not in (None, own) and old.unit.is_equivalent(u.m / u.s):
        raise ValueError(
            f"--doppler is {args.doppler}, but the samples' velocities are {own}"
        )
    convention = args.doppler or own or "radio"
    sizes = [
        each[-1] for each in (args.pixel, args.window, args.sigma) if each and each[1:]
    ]
    unit = next((size.unit for size in sizes if hasattr(size, "unit")), old.unit)
    spectral = old
    if rest is not None:
        spectral = SpectralCoord(
            old.view(u.Quantity), doppler_rest=rest, doppler_convention=convention
        )
    if unit.is_equivalent(old.unit):
        return replace(samples, spectral=spectral.to(unit))
    if samples.in_air:
        raise ValueError(f"wavelengths in air do not convert to {unit}")
    try:
        spectral = spectral.to(unit, u.spectral())
    except (ValueError, u.UnitsError):
        raise ValueError(
            f"the spectral coordinate is in {old.unit}, which does not convert to "
            f"{unit}; velocities need --rest"
        ) from None
    return replace(samples, spectral=spectral, channel_width=None)


def refuse_line(args: argparse.Namespace, samples: Samples) -> None:
    """Explain that a single scan makes no map, unless the pixels were chosen."""
    if samples.on_sky and not (args.pixel or args.like):
        vectors = unit_vectors(*angles(samples.coordinates))
        if line := describe_line(vectors[:, np.isfinite(vectors).all(axis=0)]):
            raise ValueError(
                f"{line}. Give more files, or fit along the line with --frame none "
                "and one column in --coords"
            )


def choose(args: argparse.Namespace, samples: Samples, window: Any) -> Target:
    """The pixels that were asked for, or that suit the samples and this window."""
    if args.like and (args.pixel or args.projection or args.margin is not None):
        raise ValueError(
            "--like sets the pixels, so --pixel, --projection and --margin cannot be "
            "given with it"
        )
    return (_on_sky if samples.on_sky else _flat)(args, samples, as_list(window))


def _suited(window: Any) -> Any:
    """A third of a window, to two digits in the unit in which it is shown."""
    size = quantity(show(window / _PIXELS_IN_WINDOW))
    return quantity(f"{size:.2g}")


def _on_sky(args: argparse.Namespace, samples: Samples, window: list[Any]) -> Target:
    given = args.pixel or []
    need_units(given, "--pixel")
    need_units([] if args.margin is None else [args.margin], "--margin")
    own = [samples.pixel_size, samples.channel_width][: len(window)]
    if len(given) > len(own):
        raise ValueError(
            f"--pixel has {len(given)} sizes, but these samples take {len(own)}: one "
            "for the sky, and one more only if each has a spectral coordinate"
        )
    pixel = [_suited(w) if p is None else p for p, w in zip(own, window, strict=True)]
    pixel[: len(given)] = given
    if args.like:
        wcs, shape = template_wcs(args.like, samples.spectral is not None)
        pixel[0] = proj_plane_pixel_scales(wcs.celestial).max() * u.deg
        if len(shape) > 2 or samples.spectral is None:
            return Target(shape, pixel[:1], wcs)
    cover, size = optimal_wcs(
        samples.coordinates,
        pixel[0],
        projection=args.projection,
        margin=args.margin,
        spectral=samples.spectral,
        spectral_step=pixel[1] if pixel[1:] else None,
    )
    if samples.spectral is not None:
        cover.wcs.specsys = samples.specsys or ""
        if samples.in_air:
            cover.wcs.ctype[2] = "AWAV"
    if args.like:
        if wcs.has_distortion:
            raise ValueError(f"--like {args.like}: a cube cannot keep its distortion")
        return Target((size[0], *shape), pixel, add_axis(wcs, cover.sub([3])))
    return Target(size, pixel, cover)


def _flat(args: argparse.Namespace, samples: Samples, window: list[Any]) -> Target:
    if args.projection:
        raise ValueError("--projection is for the sky, but the coordinates are flat")
    columns = [take_apart(column, "a coordinate") for column in samples["coordinates"]]
    if args.like:
        axes = template_axes(args.like, len(columns))
    else:
        if args.pixel and len(args.pixel) not in (1, len(columns)):
            raise ValueError(
                f"--pixel has {len(args.pixel)} sizes; give one, or one for each of "
                f"the {len(columns)} axes"
            )
        finite = [column.data[np.isfinite(column.data)] for column in columns]
        lattice = [] if args.pixel else list(map(_lattice_step, finite))
        sizes = args.pixel or list(map(_suited, window))
        if lattice and all(lattice):
            sizes = [
                with_unit(s, c.unit) for s, c in zip(lattice, columns, strict=True)
            ]
        spans = [
            _span(data, column.unit, sizes[k % len(sizes)], args.margin)
            for k, (data, column) in enumerate(zip(finite, columns, strict=True))
        ]
        total = math.prod(count for *_, count in spans)
        check_fits(32 * total, f"a map of {total:.3g} pixels", "use a larger --pixel")
        axes = tuple(
            with_unit(middle + step * (np.arange(count) - (count - 1) / 2), column.unit)
            for (middle, step, count), column in zip(spans, columns, strict=True)
        )
    pixel = [np.ptp(axis) / max(len(axis) - 1, 1) for axis in axes]
    return Target(tuple(map(len, axes))[::-1], pixel, axes=axes)


def _lattice_step(data: Any) -> float | None:
    """The spacing of coordinates that repeat on an even lattice."""
    distinct = np.unique(data)
    if not 1 < len(distinct) <= len(data) / 2:
        return None
    step = np.ptp(distinct) / (len(distinct) - 1)
    return float(step) if np.allclose(np.diff(distinct) / step, 1, atol=0.1) else None


def _span(data: Any, unit: Any, pixel: Any, margin: Any) -> tuple[float, float, float]:
    """The middle, the step and the number of pixels of a flat axis."""

    def number(size: Any, option: str) -> float:
        plain = take_apart(size, option)
        return float(convert(plain.data, plain.unit, unit, option, "a coordinate"))

    step = number(pixel, "--pixel")
    border = 0.0 if margin is None else number(margin, "--margin")
    if not (0 < step < math.inf and 0 <= border < math.inf):
        raise ValueError("--pixel must be positive, and --margin not negative")
    steps = (float(np.ptp(data)) + 2 * border) / step
    return (data.min() + data.max()) / 2, step, float(np.floor(steps + 1e-6)) + 1
