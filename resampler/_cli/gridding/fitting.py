"""The options of the fit."""

import argparse
import math
import sys
from typing import Any

from ..._result.data import DEFAULT_OUTPUTS, OUTPUTS
from ...io import Samples
from .parsing import need_units, one_or_each, quantity, quantity_or_none

_FOR_EACH_AXIS = ("window", "sigma", "alpha", "order", "edge_threshold", "period")
_PLAIN = ("support", "lower_order", "edge", "error_weighting", "threads")
_SIGMAS_IN_WINDOW = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "fit",
        "An option with ... takes one value, one for each flat axis, or a pair "
        "SKY SPECTRAL.",
    ).add_argument
    sizes: dict[str, Any] = {"nargs": "+", "type": quantity, "metavar": "Q"}
    numbers: dict[str, Any] = {"nargs": "+", "type": float, "metavar": "X"}
    add(
        "--window",
        **sizes,
        help="the radius within which samples are fitted, such as 30arcsec "
        "(default: 3 sigma, or from the density of the samples)",
    )
    add(
        "--sigma",
        nargs="+",
        type=quantity_or_none,
        metavar="Q",
        help="of the Gaussian distance weight; inf for none (default: window / 3)",
    )
    add("--alpha", **numbers, help="in place of --sigma: 2 (sigma / window)^2")
    add(
        "--order",
        nargs="+",
        type=int,
        metavar="N",
        help="of the polynomial; 0 is a weighted mean (default: 2)",
    )
    add(
        "--support",
        choices=["bounded", "edges", "extrapolate", "counts"],
        help="the rule for whether a pixel has enough samples (default: bounded)",
    )
    add(
        "--lower-order",
        action="store_true",
        help="try lower orders where the samples do not support the fit",
    )
    add(
        "--edge",
        choices=["com_distance", "com_feature", "range", "distribution"],
        help="the rule for clipping the edges (default: com_distance)",
    )
    add("--edge-threshold", **numbers, help="how hard to clip (default: 0, not at all)")
    add(
        "--no-error-weighting",
        dest="error_weighting",
        action="store_false",
        help="propagate the errors, but do not weight by them",
    )
    add(
        "--period",
        nargs="+",
        type=quantity_or_none,
        metavar="Q",
        help="of each flat axis that wraps round; none for the others",
    )
    add(
        "--outputs",
        nargs="*",
        choices=OUTPUTS,
        metavar="NAME",
        help=f"what to write beside the values, from {', '.join(OUTPUTS)} "
        f"(default: {' '.join(DEFAULT_OUTPUTS)}, and reduced_chi2 if there are errors)",
    )
    add(
        "--fill-value",
        type=float,
        default=math.nan,
        metavar="X",
        help="for pixels that are not fitted (default: nan)",
    )
    add("--threads", type=int, metavar="N", help="(default: every core)")


def options(args: argparse.Namespace, samples: Samples) -> dict[str, Any]:
    """The resampler's keywords. What is not given keeps the resampler's default."""
    given = {name: getattr(args, name) for name in _FOR_EACH_AXIS}
    if samples.on_sky:
        if args.period:
            raise ValueError("--period is for flat coordinates (--frame none)")
        for name in ("window", "sigma"):
            need_units(given[name] or [], f"--{name}")
            if samples.spectral is not None and len(given[name] or ()) == 1:
                raise ValueError(
                    f"these samples have a spectral coordinate, so --{name} takes two "
                    f"sizes, such as --{name} 30arcsec 5{samples.spectral.unit}"
                )
    widths = [getattr(sigma, "value", sigma) for sigma in args.sigma or ()]
    if widths and not args.window and all(0 < (w or 0) < math.inf for w in widths):
        # On the sky, sigma may differ between east and north, but the window not.
        window = [_SIGMAS_IN_WINDOW * sigma for sigma in args.sigma]
        if samples.on_sky and len(window) == 2 + (samples.spectral is not None):
            window[:2] = [max(window[:2])]
        given["window"] = window
    chosen = {name: one_or_each(items) for name, items in given.items() if items}
    plain = {name: getattr(args, name) for name in _PLAIN}
    return chosen | {name: item for name, item in plain.items() if item is not None}


def evaluation(args: argparse.Namespace, samples: Samples) -> dict[str, Any]:
    """The keywords of ``on_wcs`` and ``on_grid``."""
    usual = (*DEFAULT_OUTPUTS, *(() if samples.error is None else ("reduced_chi2",)))
    return {
        "outputs": usual if args.outputs is None else args.outputs,
        "fill_value": args.fill_value * getattr(samples.values, "unit", 1),
        "progress": not args.quiet and sys.stderr.isatty(),
    }
