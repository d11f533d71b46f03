"""``resampler resize``: a FITS image or cube on larger or smaller pixels."""

import argparse
import math
from typing import TYPE_CHECKING, Any

from .._atomic import atomic_path, check_writable

if TYPE_CHECKING:
    from .._regular.meaning import AxisKinds
    from ._image_file import ImageFile

HELP = "Resize a FITS image or cube, with its WCS, uncertainty and mask."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN.fits", help="or IN.fits[HDU]")
    parser.add_argument("-o", "--output", metavar="OUT.fits", required=True)
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument(
        "--zoom",
        type=float,
        nargs="+",
        metavar="Z",
        help="one factor for the image and any other axis with a continuous "
        "coordinate, or factors as in --shape",
    )
    size.add_argument(
        "--shape",
        type=int,
        nargs="+",
        metavar="N",
        help="the new lengths of the last axes, in NumPy's order: [NZ] NY NX",
    )
    parser.add_argument(
        "--method",
        metavar="M",
        default="cubic-antialiasing",
        help="fast, linear, quadratic, cubic, linear-antialiasing, "
        "quadratic-antialiasing, cubic-antialiasing (the default), "
        "cubic-least-squares or fourier",
    )
    parser.add_argument(
        "--conserve",
        choices=("mean", "sum"),
        help="keep surface brightness (mean) or flux (sum) (default: mean, or sum "
        "over the image if BUNIT is per pixel)",
    )
    parser.add_argument(
        "--align",
        choices=("centers", "edges", "origin"),
        help="what stays in place (default: centers; origin for fourier)",
    )
    parser.add_argument(
        "--boundary",
        metavar="MODE",
        help="how the image continues: constant, periodic, mirror, reflect, "
        "antimirror, nearest or linear (default: mirror; periodic for fourier)",
    )
    parser.add_argument(
        "--mask-threshold",
        type=float,
        metavar="F",
        help="mask a pixel that draws more than this share from bad ones "
        "(default: 0.3)",
    )
    parser.add_argument("--hdu", help="the number or name of the image's HDU")
    parser.add_argument("--threads", type=int, metavar="N")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT.fits")


def run(args: argparse.Namespace) -> None:
    # These are slow to import, and every command's parser loads this module.
    from .. import fourier, spline
    from .._inputs import choose
    from .._regular.grid import aligned
    from .._regular.resizing import value_scales
    from ..spline._resize import METHODS
    from ._image_file import read_image

    check_writable(args.output, args.overwrite)
    choose(args.method, [*METHODS, "fourier"], "--method")
    source = read_image(args.input, args.hdu)
    shape = source.image.data.shape
    names = ("boundary", "mask_threshold", "threads")
    options = {name: vars(args)[name] for name in names if vars(args)[name] is not None}
    axes, size = _size(args, shape, source.axis_kinds)
    conserve = _conserved(args.conserve, axes, source)
    options |= size | {"axes": axes, "conserve": conserve}
    if args.method == "fourier":
        align = args.align or "origin"
        result = fourier.resize(source.image, align=align, **options)
    else:
        align = args.align or "centers"
        result = spline.resize(source.image, align=align, method=args.method, **options)
    change = f"{shape} to {result.data.shape}"
    grids = aligned(shape, result.data.shape, align)
    scale = math.prod(value_scales(conserve, grids, axes).values())
    hdus = source.with_pixels(result, grids, scale)
    kept = "sum" if "sum" in conserve else "mean"
    hdus[0].header.add_history(f"resampler resize: {change}")
    hdus[0].header.add_history(f"{args.method}, align {align}, {kept} kept")
    with atomic_path(args.output, args.overwrite) as path:
        hdus.writeto(path, output_verify="silentfix+warn")
    print(f"{args.output}: {', '.join(source.used)} resized from {change}")


def _size(
    args: argparse.Namespace, shape: tuple[int, ...], kinds: "AxisKinds"
) -> tuple[list[int], dict[str, Any]]:
    """The axes to resize, and their zooms or lengths."""
    name, numbers = ("zoom", args.zoom) if args.zoom else ("shape", args.shape)
    if len(numbers) > len(shape):
        raise ValueError(
            f"--{name} has {len(numbers)} numbers, but the image has shape {shape}"
        )
    if name == "zoom" and len(numbers) == 1:
        return [k for k in kinds.continuous if shape[k] > 1], {name: numbers}
    axes = list(range(len(shape) - len(numbers), len(shape)))
    for axis, number in zip(axes, numbers, strict=True):
        same = 1 if args.zoom else shape[axis]
        if axis in kinds.discrete and number != same:
            raise ValueError(
                f"axis {len(shape) - axis} holds Stokes or other separate planes, "
                f"which cannot be resized; give it {same} in --{name}"
            )
    return axes, {name: numbers}


def _conserved(given: str | None, axes: list[int], source: "ImageFile") -> list[str]:
    """The rule for each axis: the one given, or the one that keeps the unit true."""
    from .._coordinates.pixel_size import is_per_pixel

    summed = (
        source.axis_kinds.picture if is_per_pixel(source.header.get("BUNIT")) else ()
    )
    return [given or ("sum" if axis in summed else "mean") for axis in axes]
