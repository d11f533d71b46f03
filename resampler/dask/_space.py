"""What the samples' columns mean: flat coordinates, or positions on the sky."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from astropy import units as u
from astropy.coordinates import SkyCoord

from .._inputs import with_unit
from .._polynomial import PolynomialResampler
from .._polynomial.compiled.sphere import unit_vectors
from .._polynomial.points import Columns
from .._sky import SkyResampler
from .._sky.frames import angles
from .._sky.spectral import Spectral, absorb_doppler, convert


@dataclass(frozen=True)
class Flat:
    units: tuple[u.UnitBase | None, ...]

    resampler: ClassVar[Any] = PolynomialResampler

    def arguments(self, columns: Columns) -> dict[str, Any]:
        """The keywords that give a resampler these positions."""
        return {"coordinates": tuple(map(with_unit, columns, self.units))}

    def seen_by(self, resampler: Any, frame: Any = None) -> Self:
        """The space whose `indexed` columns are those of a resampler's engine."""
        return self

    def indexed(self, columns: Columns) -> Columns:
        """The columns along which a window is measured."""
        return columns


@dataclass(frozen=True)
class Sky:
    """Longitude and latitude in a frame, and perhaps a spectral coordinate."""

    frame: Any
    units: tuple[u.UnitBase | None, ...]
    spectral: Spectral | None
    equivalencies: Any = None
    map_frame: Any = None
    fitted_spectral: Spectral | None = None

    resampler: ClassVar[Any] = SkyResampler

    def positions(self, columns: Columns) -> SkyCoord:
        lon, lat = map(with_unit, columns[:2], self.units)
        data = SkyCoord(lon, lat).data  # frames differ in their components' names
        return SkyCoord(self.frame.realize_frame(data), copy=False)

    def arguments(self, columns: Columns) -> dict[str, Any]:
        found = {"coordinates": self.positions(columns)}
        if self.spectral is not None:
            found["spectral"] = self.spectral._replace(values=columns[2]).dressed()
        return found | {"equivalencies": self.equivalencies}

    def seen_by(self, resampler: Any, frame: Any = None) -> Self:
        return replace(self, map_frame=frame, fitted_spectral=resampler._spectral)

    def indexed(self, columns: Columns) -> Columns:
        lon, lat = angles(self.positions(columns), self.map_frame)
        found = list(unit_vectors(lon, lat, 1.0, 1))
        if self.spectral is not None:
            found.append(self.depth(self.spectral._replace(values=columns[2]), True))
        return found

    def depth(self, axis: Spectral, of_samples: bool = False) -> Any:
        """Spectral coordinates in the unit in which they are fitted."""
        absorbed, rules = absorb_doppler(axis, self.equivalencies)
        like = self.fitted_spectral or absorbed
        return convert(absorbed if of_samples else axis, like, rules, "spectral")


Space = Flat | Sky
