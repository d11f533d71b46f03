"""The arrays and descriptions that a fit consists of."""

from dataclasses import dataclass, field
from typing import Any

from astropy import units as u

OUTPUTS = (
    "error",
    "count",
    "weight",
    "distance_weight",
    "reduced_chi2",
    "coefficients",
    "covariance",
    "gradient",
    "order",
)
DEFAULT_OUTPUTS = ("error", "count", "weight")


@dataclass(eq=False, repr=False, kw_only=True)
class FitData:
    """The fields of `Fit`, apart from it so that its writers need not import it."""

    value: Any
    status: Any
    error: Any = None
    count: Any = None
    weight: Any = None
    distance_weight: Any = None
    reduced_chi2: Any = None
    coefficients: Any = None
    covariance: Any = None
    gradient: Any = None
    order: Any = None
    terms: tuple[tuple[int, ...], ...] = ()
    unit: u.UnitBase | None = None
    axis_units: tuple[u.UnitBase | None, ...] = ()
    grid: tuple[Any, ...] | None = None
    points: tuple[Any, ...] | None = None
    wcs: Any = None
    options: dict[str, Any] = field(default_factory=dict)
