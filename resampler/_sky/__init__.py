"""SkyCoord and WCS on top of the polynomial fit."""

from .optimal import optimal_wcs
from .sky_resampler import SkyResampler

__all__ = ["SkyResampler", "optimal_wcs"]
