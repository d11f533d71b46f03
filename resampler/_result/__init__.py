"""The result of a fit, and its files and pictures."""

from .fit import Fit
from .status import Status

__all__ = ["Fit", "Status"]
