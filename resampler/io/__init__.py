"""Tables, images and cubes as samples that go straight into a resampler."""

from ._join import join_samples
from ._read import read_samples
from ._samples import Samples

__all__ = ["Samples", "join_samples", "read_samples"]
