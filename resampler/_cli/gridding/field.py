"""The options that say which part of the sky is mapped, or that it is on HEALPix."""

import argparse
from collections.abc import Callable
from typing import Any

from astropy import units as u
from astropy.coordinates import Angle

from ...io import Samples
from .parsing import need_units, quantity


def add_arguments(add: Callable[..., Any]) -> None:
    add(
        "--center",
        nargs=2,
        metavar=("LON", "LAT"),
        help="of the map, in its frame: degrees, or like 5:34:32 +22:00:52 (hours, for "
        "a right ascension); x and y for flat coordinates",
    )
    add(
        "--size",
        nargs="+",
        type=quantity,
        metavar=("W", "H"),
        help="the width, and a height if that differs, such as 2deg or 512pix",
    )
    add(
        "--healpix",
        type=int,
        metavar="NSIDE",
        help="fit the HEALPix pixels that the samples reach (the 'healpix' extra)",
    )
    add("--nested", action="store_true", help="number those nested, and not by rings")


def requested(args: argparse.Namespace, samples: Samples) -> dict[str, Any]:
    """Fields of a `MapRequest`."""
    if args.nested and args.healpix is None:
        raise ValueError("--nested is an order of HEALPix pixels; it needs --healpix")
    if args.size and len(args.size) > 2:
        raise ValueError(
            f"--size has {len(args.size)} sizes; give a width and a height"
        )
    if samples.on_sky:
        need_units(args.size or [], "--size")
    center = args.center and _center(args.center, samples)
    return {
        "center": center,
        "size": args.size,
        "nside": args.healpix,
        "nested": args.nested,
    }


def _center(words: list[str], samples: Samples) -> list[Any]:
    try:
        if not samples.on_sky:
            return list(map(quantity, words))
        names = samples.coordinates.representation_component_names
        in_hours = "ra" in names and ":" in words[0]
        return [_angle(words[0], u.hourangle if in_hours else u.deg), _angle(words[1])]
    except (ValueError, u.UnitsError, argparse.ArgumentTypeError):
        raise ValueError(
            f"--center is {' '.join(words)}; write it like 83.63 22.01"
            + " or 5:34:32 +22:00:52" * samples.on_sky
        ) from None


def _angle(word: str, unit: Any = u.deg) -> Any:
    try:
        return float(word) * u.deg
    except ValueError:
        return u.Quantity(Angle(word, unit).to(u.deg))
