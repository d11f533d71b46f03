"""Files on Dask as the samples of the gridding pipeline."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from .._gridding.pipeline import MapPlan, WrittenMap, some_for_median
from .._gridding.pixels import MapPixels
from .._result import Fit
from .._result.summary import planes_reached
from ..io import Samples
from ..io._destriping import mismatch_of_levels
from ._files import Finish, Reader, open_files
from ._fitter import LazyFitter
from ._levels import draw_in_groups
from ._outline import Outline


class SamplesOnDask:
    """A `SampleSet` of what `open_files` gives, to be fitted in these ``chunks``."""

    def __init__(
        self,
        names: Sequence[Any],
        readers: Sequence[Reader],
        finish: Finish,
        chunks: Any,
    ) -> None:
        self._samples, self.example = open_files(names, readers, finish)
        self.count, self._chunks = self._samples._source.size, chunks

    @cached_property
    def _outline(self) -> Outline:
        return Outline(self._samples._source, self._samples._coordinates)

    def outline(self) -> Samples:
        coordinates, spectral = self._outline.positions()
        return replace(self.example, coordinates=coordinates, spectral=spectral)

    def cover(self, choose: Callable[[Samples], MapPixels]) -> MapPixels:
        return self._outline.cover(
            lambda: choose(self.outline()),
            lambda pixels: (pixels.target.world(), pixels.target.shape),
        )

    def level_mismatch(self) -> float | None:
        source, coordinates = self._samples._source, self._samples._coordinates
        if len(coordinates.units) != 2 or len(set(coordinates.units)) > 1:
            return None
        are_scans = self.example.pixel_extent is None
        return mismatch_of_levels(draw_in_groups(source, coordinates, are_scans))

    def fitter(self, options: dict[str, Any]) -> LazyFitter:
        return self._samples._fitter(options)

    def write(
        self, plan: MapPlan, evaluation: dict[str, Any], partial: Path, header: Any
    ) -> WrittenMap:
        evaluation = evaluation | {"chunks": self._chunks}
        progress = evaluation.pop("progress")
        fit = plan.fitter.fit(plan.pixels.target, **evaluation)
        also = planes_reached(fit), some_for_median(fit.reduced_chi2)
        (reached, chi2), report = fit._stream(partial, header, progress, also)
        counts = {status.name: n for status, n in report.statuses.items() if n}
        return WrittenMap(counts, reached, chi2, lambda: Fit.read(partial))
