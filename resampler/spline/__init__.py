"""Resizing regular arrays with splines, by interpolation or by projection."""

from ._resize import ResizePlan, resize

__all__ = ["ResizePlan", "resize"]
