"""The local polynomial fit."""

from .beam import Beam
from .flat import PolynomialResampler, resample
from .linear import ApertureSum

__all__ = ["ApertureSum", "Beam", "PolynomialResampler", "resample"]
