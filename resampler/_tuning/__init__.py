"""Choosing a fit's order, sigma and window by cross-validation."""

from .choose import tune
from .result import Tuning

__all__ = ["Tuning", "tune"]
