import numpy as np
from numpy.typing import NDArray

def unit_vectors(
    longitude: NDArray[np.float64],
    latitude: NDArray[np.float64],
    radians: float,
    threads: int,
) -> NDArray[np.float64]: ...
