"""The ways of stating an uncertainty."""

from typing import Any, NamedTuple

from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty


class UncertaintyKind(NamedTuple):
    """A quantity that is the standard error to some ``power``."""

    name: str  # as the readers' arguments have it
    description: str
    power: int
    nddata_class: type
    nddata_type: str


#: In order of preference, where a file has several.
UNCERTAINTY_KINDS = {
    kind.name: kind
    for kind in (
        UncertaintyKind("error", "standard error", 1, StdDevUncertainty, "std"),
        UncertaintyKind("variance", "variance", 2, VarianceUncertainty, "var"),
        UncertaintyKind("weight", "inverse variance", -2, InverseVariance, "ivar"),
    )
}


def kind_of_uncertainty(uncertainty: Any) -> UncertaintyKind | None:
    """The kind of an NDData's uncertainty, if it is a known one."""
    for kind in UNCERTAINTY_KINDS.values():
        stated = uncertainty.uncertainty_type == kind.nddata_type
        if stated or isinstance(uncertainty, kind.nddata_class):
            return kind
    return None
