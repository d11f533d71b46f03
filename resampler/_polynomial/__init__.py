"""The local polynomial fit."""

from .flat import PolynomialResampler, resample

__all__ = ["PolynomialResampler", "resample"]
