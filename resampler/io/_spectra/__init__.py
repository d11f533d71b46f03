"""Spectra: SDFITS tables, and the channels of any cube."""
