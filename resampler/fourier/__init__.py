"""Band-limited resizing of regular arrays, and pyramids built on it."""

from ._pyramids import bandpass_pyramid, collapse, lowpass_pyramid
from ._resize import expand, resize, shrink

__all__ = [
    "bandpass_pyramid",
    "collapse",
    "expand",
    "lowpass_pyramid",
    "resize",
    "shrink",
]
