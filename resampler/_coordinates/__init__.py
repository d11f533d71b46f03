"""Coordinates, flat, celestial and spectral, between astropy and plain numbers."""
