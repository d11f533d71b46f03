"""The files, and what to take from them."""

import argparse
from functools import partial
from typing import Any

from astropy import units as u

from ..._gridding.pixels import refuse_line
from ...io import Samples, join_samples
from ...io._images.companion_files import with_companions
from ...io._read import read_part, with_rows
from ...io._tables.to_samples import AmbiguousValue
from .parsing import one_or_each, quantity
from .pixels import fits_along_spectrum

_FOR_EACH_FILE = ("hdu", "error", "variance", "weight", "flags")
_FOR_ALL = (
    "coords",
    "value",
    "flag_bits",
    "frame",
    "unit",
    "subtract_velocity",
    "divide_by_area",
    "encoding",
    "decimal",
    "group_by",
    "select",
    "channels",
    "average",
    "specsys",
    "shared_channels",
)


def _source(text: str) -> Any:
    """A column, HDU or file as it is; a number as a constant."""
    if text.lower() == "none":
        return False
    try:
        return quantity(text) if text[:1] in "0123456789.+-" else text
    except argparse.ArgumentTypeError:
        return text


def bits(text: str) -> int:
    return int(text, 0)


def channel_range(text: str) -> slice:
    try:
        first, stop = (int(end) if end else None for end in text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a range of channels, such as 1000:3000"
        ) from None
    return slice(first, stop)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="tables (FITS, SDFITS, ECSV, VOTable, Parquet, CSV, text), or FITS "
        "images or cubes; FILE[HDU] picks an HDU",
    )
    add = parser.add_argument_group(
        "reading", "What is not given is recognised by its usual name."
    ).add_argument
    add(
        "--coords",
        nargs="+",
        metavar="COLUMN",
        help="longitude, latitude and perhaps a spectral coordinate, or the flat "
        "coordinates; without a header, the columns are col1, col2, ...",
    )
    add("--value", nargs="+", metavar="COLUMN", help="the values; several make a cube")
    add(
        "--frame",
        help="icrs, fk5, fk4, galactic, ecliptic, ...: the frame of the map, and of "
        "positions that state no other; none for flat coordinates",
    )
    add("--coord-unit", nargs="+", metavar="UNIT", help="of the coordinate columns")
    add("--unit", help="of the values")
    add("--flag-bits", type=bits, metavar="N", help="the bits that count, such as 0x5")
    add(
        "--divide-by-area",
        action="store_true",
        help="turn an image's flux per pixel into flux per square arcsecond",
    )
    add("--encoding", help="of a text file that is not UTF-8, such as cp1251")
    add("--decimal", choices=[".", ","], metavar="MARK", help="of a text file: . or ,")

    add = parser.add_argument_group("rows and channels").add_argument
    add(
        "--select",
        nargs="+",
        action="extend",
        metavar="CONDITION",
        help="the rows of a table to use, such as IFNUM=0 SCAN=20:40,45 STOKES=XX "
        "'TSYS<60' 'OBJECT!=VANE'; a range includes both ends",
    )
    add(
        "--channels",
        type=channel_range,
        metavar="FIRST:STOP",
        help="the channels to use, counted from 0 and without STOP, as in Python",
    )
    add("--average", type=int, metavar="N", help="average each run of N channels")
    add(
        "--specsys",
        metavar="STANDARD",
        help="convert the spectra to LSRK, BARYCENT, TOPOCENT, ... (default for "
        "SDFITS: the standard of rest that was tracked)",
    )
    add(
        "--subtract-velocity",
        metavar="COLUMN",
        help="shift each SDFITS row by this velocity",
    )
    add(
        "--shared-channels",
        action=argparse.BooleanOptionalAction,
        help="shift SDFITS rows onto one set of channels, or else fit along the "
        "spectrum too (default: the former, unless a spectral size is given)",
    )

    add = parser.add_argument_group(
        "for each file",
        "Give one for all files, or one for each. WHERE is a column, an extension's "
        "name, [2] for HDU 2, another FITS file, a constant, or none.",
    ).add_argument
    add("--hdu", nargs="+", help="a number, a name, or NAME,VERSION")
    for name, meaning in (
        ("--error", "standard errors"),
        ("--variance", "variances"),
        ("--weight", "inverse variances"),
        ("--flags", "flags; samples with any but 0 are left out"),
    ):
        add(name, nargs="+", type=_source, metavar="WHERE", help=meaning)
    add("--offset", nargs="+", type=quantity, metavar="Q", help="added to the values")
    add(
        "--scale",
        nargs="+",
        type=quantity,
        metavar="Q",
        help="multiplies the values, after the offset, and their errors",
    )


def _for_file(args: argparse.Namespace, name: str, index: int) -> Any:
    given = getattr(args, name)
    if given is not None and len(given) not in (1, len(args.files)):
        raise ValueError(
            f"--{name} has {len(given)} entries for {len(args.files)} files; give one "
            "for all, or one for each"
        )
    return None if given is None else given[index % len(given)]


def pair_companions(args: argparse.Namespace) -> None:
    """Move files of errors, weights or flags from ``files`` to the options for them."""
    count, kept = len(args.files), with_companions(args.files, vars(args))
    for name in ("files", *_FOR_EACH_FILE, "offset", "scale"):
        if len(given := getattr(args, name) or ()) == count:
            setattr(args, name, [given[place] for place, _ in kept])
        elif any(name in files for _, files in kept):
            setattr(args, name, [files.get(name) for _, files in kept])


def read(args: argparse.Namespace) -> Samples:
    """The samples of all the files, offset, scaled and joined."""
    readers = [partial(read_file, args, *each) for each in enumerate(args.files)]
    return join_samples(with_rows(readers))


def read_file(
    args: argparse.Namespace, index: int, source: Any, **instead: Any
) -> Samples:
    """The samples of one of the files, or of a piece of it, yet to be joined."""
    shared = {name: getattr(args, name) for name in _FOR_ALL}
    shared["coord_unit"] = args.coord_unit and one_or_each(args.coord_unit)
    if args.shared_channels is None:
        shared["shared_channels"] = not fits_along_spectrum(args)
    own = {name: _for_file(args, name, index) for name in _FOR_EACH_FILE}
    try:
        samples = read_part(source, **shared, **own | instead)
    except AmbiguousValue as error:
        # No choice of column would help a single scan, so that is said first.
        if len(args.files) == 1 and not (args.pixel or args.like):
            refuse_line(error.coordinates)
        raise
    if (offset := _for_file(args, "offset", index)) is not None:
        samples += _in_value_unit(offset, samples, args)
    if (scale := _for_file(args, "scale", index)) is not None:
        samples *= scale
    return samples


def _in_value_unit(offset: Any, samples: Samples, args: argparse.Namespace) -> Any:
    if isinstance(offset, u.Quantity):
        return offset
    if args.divide_by_area and offset:
        raise ValueError(
            "with --divide-by-area, --offset is a surface brightness and needs its "
            f"unit, {samples.values.unit}"
        )
    return offset * getattr(samples.values, "unit", 1)
