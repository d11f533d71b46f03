"""The options that choose a kernel, or adapt the Gaussian to the data."""

import argparse
from typing import Any

import numpy as np

from ...kernels import Tabulated, _as_kernel
from .parsing import need_units, one_or_each, quantity

_ARGUMENTS = {
    "gaussian": (),
    "elliptical_gaussian": ("major", "minor", "position_angle"),
    "tapered_sinc": ("width", "spacing", "taper"),
    "gauss_bessel": ("width", "spacing", "taper"),
}
_FORMS = (
    "gaussian; elliptical_gaussian MAJOR MINOR [ANGLE]; tapered_sinc or gauss_bessel "
    "[WIDTH [SPACING [TAPER]]]; tabulated FILE [UNIT] [cubic]"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("smoothing").add_argument
    add(
        "--kernel",
        nargs="+",
        metavar=("NAME", "ARGUMENT"),
        help=f"the distance weight on the first two axes: {_FORMS}. The FILE is text, "
        "with columns of radius and weight. Kernels with negative lobes need "
        "--order 0. For a third axis give --sigma none Q (default: gaussian)",
    )
    add(
        "--adaptive",
        nargs="+",
        choices=["scaled", "shaped", "none"],
        metavar="MODE",
        help="narrow the Gaussian where the fit is poor (scaled), and also stretch it "
        "along contours (shaped); needs errors. One mode, one for each flat axis, or a "
        "pair SKY SPECTRAL, with none for an axis that stays fixed",
    )


def options(args: argparse.Namespace, on_sky: bool) -> dict[str, Any]:
    """The resampler's keywords, for the options that were given."""
    chosen = {}
    if args.kernel:
        chosen["kernel"] = _kernel(*args.kernel, on_sky=on_sky)
    if args.adaptive:
        modes = [None if mode == "none" else mode for mode in args.adaptive]
        chosen["adaptive"] = one_or_each(modes)
    return chosen


def _kernel(name: str, *words: str, on_sky: bool) -> Any:
    if name == "tabulated" and words:
        table = _read_table(*words)
        if on_sky and not hasattr(table.radius, "unit"):
            raise ValueError(
                f"the radii in {words[0]} need a unit; write it like --kernel "
                f"tabulated {words[0]} arcsec"
            )
        return table
    least = 2 if name == "elliptical_gaussian" else 0
    if name not in _ARGUMENTS or not least <= len(words) <= len(_ARGUMENTS[name]):
        raise ValueError(
            f"--kernel is {' '.join([name, *words])}; it must be one of: {_FORMS}"
        )
    try:
        numbers = [quantity(word) for word in words]
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--kernel {name}: {error}") from None
    if on_sky:
        need_units(numbers[: max(least, 1)], f"--kernel {name}")
    return _as_kernel(dict(zip(_ARGUMENTS[name], numbers, strict=False), name=name))


def _read_table(path: str, *words: str) -> Tabulated:
    interpolation = "linear"
    if words and words[-1] in ("linear", "cubic"):
        words, interpolation = words[:-1], words[-1]
    try:
        with open(path, encoding="utf-8-sig") as file:
            lines = [line.replace(",", " ") for line in file]
        rows = [line for line in lines if line.partition("#")[0].strip()]
        has_header = len(rows) > 1 and rows[0].lstrip()[0].isalpha()
        if len(rows) < 2 + has_header:
            raise ValueError("it needs at least two rows")
        radius, weight = np.loadtxt(rows[has_header:], unpack=True, ndmin=2)
        return Tabulated(radius * quantity("1" + "".join(words)), weight, interpolation)
    except (ValueError, argparse.ArgumentTypeError) as error:
        raise ValueError(
            f"--kernel tabulated {path} must be a text file of two columns, radius and "
            f"weight, and then the radius's unit: {error}"
        ) from None
