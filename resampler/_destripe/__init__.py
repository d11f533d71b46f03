"""Baselines and sky, solved for together. Start at ``pipeline.py``."""

from .pipeline import destripe
from .result import Destriped

__all__ = ["Destriped", "destripe"]
