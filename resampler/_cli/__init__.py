"""The ``resampler`` command."""
