"""The options for the pixels of the map."""

import argparse
from typing import Any

from astropy import units as u

from ..._coordinates.spectral import CONVENTIONS
from ..._gridding.pixels import MapRequest
from ..._warnings import warn
from ...io import Samples
from ...io._spectra.velocity import with_velocities
from ...io._template import _read as read_template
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
        "flat axes (default: that of the input, or one that suits the samples)",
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
        choices=CONVENTIONS,
        help="make the third axis a velocity of this convention",
    )


def _is_flat(args: argparse.Namespace) -> bool:
    return (args.frame or "").lower() == "none"


def _spectral_sizes(args: argparse.Namespace) -> list[Any]:
    """The sizes that the options give along the spectrum."""
    spatial = 2 if _is_flat(args) else 1
    given = (args.pixel, args.window, args.sigma)
    sizes = [each[-1] for each in given if each and each[spatial:]]
    if args.healpix is not None and len(args.pixel or ()) == 1:
        unit = getattr(args.pixel[0], "unit", u.deg)
        return sizes if unit.is_equivalent(u.deg) else args.pixel + sizes
    return sizes


def fits_along_spectrum(args: argparse.Namespace) -> bool:
    """Whether the options ask for a third axis of the fit, not for shared channels."""
    if args.subtract_velocity and args.like and _template_channels(args) is not None:
        return True
    return bool(_spectral_sizes(args))


def _template_channels(args: argparse.Namespace) -> Any:
    if _is_flat(args):
        return None
    wcs = read_template(args.like)[0]
    return wcs.spectral if getattr(wcs, "has_spectral", False) else None


def in_map_units(args: argparse.Namespace, samples: Samples) -> Samples:
    """The samples, with their spectra in the unit that the options imply."""
    need_units([] if args.rest is None else [args.rest], "--rest")
    unit = next((s.unit for s in _spectral_sizes(args) if hasattr(s, "unit")), None)
    return with_velocities(samples, args.doppler, args.rest, unit)


def _mention_standard(args: argparse.Namespace, samples: Samples) -> None:
    """Shared channels stay as they are, whatever those of the template."""
    axis = samples.spectral_axis
    if not hasattr(axis, "wcs") or (like := _template_channels(args)) is None:
        return
    own, other = axis.wcs.specsys, like.wcs.specsys
    if own and other and own != other:
        warn(
            f"--like {args.like} is in {other}, and the spectra are in {own}, as the "
            f"map will be; convert them with --specsys {other}"
        )


def request(args: argparse.Namespace, samples: Samples) -> MapRequest:
    if samples.on_sky:
        need_units(args.pixel or [], "--pixel")
        need_units([] if args.margin is None else [args.margin], "--margin")
        if args.like:
            _mention_standard(args, samples)
    return MapRequest(
        args.pixel or [],
        args.like,
        args.projection,
        args.margin,
        **field.requested(args, samples),
    )
