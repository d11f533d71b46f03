"""The options that remove drifts and match levels, and the warning without them."""

import argparse
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._destripe.baselines import MODELS
from ..._destripe.lost_modes import ZERO_LEVELS
from ..._destripe.plot import SIZE
from ..._destripe.result import Destriped
from ..._gridding.pipeline import MapPlan, SampleSet, SamplesInMemory, WrittenMap
from ..._result import Fit
from ..._warnings import warn
from ...io import Samples
from ...io._destriping import destripe_samples
from .output import say

_MOST_LISTED = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("drifts and levels").add_argument
    add(
        "--destripe",
        nargs="?",
        const="drift",
        choices=MODELS,
        help="solve for the sky and for a baseline of each scan or image, and take the "
        "baselines off: a constant, a line or plane, or (the default) also a slow "
        "wander",
    )
    add(
        "--group-by",
        nargs="+",
        metavar="COLUMN",
        help="the columns that tell one baseline's rows from another's (default: scan "
        "and feed columns, each image, or else the jumps and turns of the track)",
    )
    add(
        "--fit-gains", action="store_true", help="also fit a gain to each scan or image"
    )
    add(
        "--zero-level",
        choices=ZERO_LEVELS,
        help="background makes the map's background zero and flat (the default); mean "
        "keeps the samples' own level and gradient, for emission that fills the map",
    )


def check(args: argparse.Namespace, on_dask: bool) -> None:
    if args.destripe and on_dask:
        raise ValueError(
            "--destripe needs all the samples in memory, so it does not work with "
            "Dask; leave out --workers, --memory-limit, --scheduler and --tile"
        )
    for name in "group_by", "fit_gains", "zero_level":
        if getattr(args, name) and not args.destripe:
            raise ValueError(f"--{name.replace('_', '-')} needs --destripe")


def warn_of_levels(args: argparse.Namespace, samples: SampleSet) -> None:
    if not args.destripe and (ratio := samples.level_mismatch()) is not None:
        warn(
            "where scans or files meet, their levels disagree by at least "
            f"{ratio:.0f} times their noise, which leaves stripes or seams in the "
            "map; --destripe matches them"
            + ("" if isinstance(samples, SamplesInMemory) else ", but not on Dask")
        )


def destriped(
    args: argparse.Namespace, samples: Samples, options: dict[str, Any]
) -> tuple[Samples, Destriped | None]:
    """The corrected samples and the solution, if it was asked for."""
    if not args.destripe:
        return samples, None
    given: dict[str, Any] = {
        name: options[name] for name in ("beam_fwhm", "threads") if name in options
    }
    if args.zero_level:
        given["zero_level"] = args.zero_level
    corrected, found = destripe_samples(
        samples,
        model=args.destripe,
        gains=args.fit_gains,
        progress=not args.quiet and sys.stderr.isatty(),
        **given,
    )
    details = [*found.notes[1:], *_levels(found, args.fit_gains), str(found.null)]
    say(args, "\n  ".join([found.notes[0], *details]))
    return replace(corrected, notes=(*samples.notes, found.notes[0], *details)), found


def _levels(found: Destriped, gains: bool) -> list[str]:
    """The offsets and gains of a few groups, or the range of those of many."""
    lines = []
    for name, digits in [("offset", 6), ("gain", 4)][: 1 + gains]:
        column = np.asarray(found.table[name])
        if column.ndim > 1:
            continue
        ends = np.nanmin(column), np.nanmax(column)
        few = len(column) <= _MOST_LISTED
        numbers = (f"{number:.{digits}g}" for number in (column if few else ends))
        lines.append(f"{name}s: {(', ' if few else ' to ').join(numbers)}")
    return lines


class _BeforeAndAfter(NamedTuple):
    found: Destriped
    fit: Fit

    def plot(self, figure: Any, channel: Any = None, **style: Any) -> None:
        planes = [n for n in self.found.values.shape[1:] if n > 1] or [1]
        rows = 1 if planes == [1] else 2  # a cube is drawn with its spectrum
        figure.set_size_inches(SIZE[0], (1 + rows) * SIZE[1])
        figure.set_layout_engine("constrained")
        upper, lower = figure.subfigures(2, height_ratios=[1, rows])
        flat = int(np.ravel_multi_index(channel, planes)) if channel else None
        self.found.plot(figure=upper, channel=flat)
        self.fit.plot(figure=lower, channel=channel, **style)


@dataclass(frozen=True)
class DestripedSamples(SamplesInMemory):
    """Samples whose map is drawn below a picture of their destriping."""

    found: Destriped

    def write(
        self, plan: MapPlan, evaluation: dict[str, Any], partial: Path, header: Any
    ) -> WrittenMap:
        written = super().write(plan, evaluation, partial, header)
        both: Any = _BeforeAndAfter(self.found, written.load())
        return written._replace(load=lambda: both)
