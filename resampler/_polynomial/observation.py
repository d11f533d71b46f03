"""What a file says of its samples besides their numbers."""

from typing import Any, NamedTuple


class Observation(NamedTuple):
    """The ``observation`` that ``**samples`` supplies. Pickles hold its fields."""

    beam_fwhm: Any = None
    weights: Any = None  # "background", or one for each sample
    groups: Any = None
    pixel_extent: tuple[Any, ...] | None = None
    pixel_area: Any = None
    header: Any = None


def check_observation(given: Any) -> Observation:
    if given is not None and not isinstance(given, Observation):
        raise ValueError(
            f"observation is a {type(given).__name__}; it is supplied by **samples, "
            "so leave it out"
        )
    return Observation() if given is None else given
