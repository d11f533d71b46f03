"""The result of a fit."""

from .data import FitData


class Fit(FitData):
    """The values of a fit at its output points, with their status and errors."""
