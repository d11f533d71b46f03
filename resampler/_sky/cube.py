"""Stored pickles of a cube on a distorted WCS look for its class here."""

from .._coordinates.cube import CubeWCS

_Cube = CubeWCS
