"""The options for the pixels of the map."""

import argparse
from dataclasses import replace

from astropy import units as u
from astropy.coordinates import SpectralCoord

from ..._gridding.pixels import MapRequest
from ...io import Samples
from . import field
from .parsing import need_units, quantity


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
    field.add_arguments(add)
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


def request(args: argparse.Namespace, samples: Samples) -> MapRequest:
    if samples.on_sky:
        need_units(args.pixel or [], "--pixel")
        need_units([] if args.margin is None else [args.margin], "--margin")
    return MapRequest(
        args.pixel or [],
        args.like,
        args.projection,
        args.margin,
        **field.requested(args, samples),
    )
