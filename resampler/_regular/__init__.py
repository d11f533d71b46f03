"""What padding, spline and fourier share: grids, WCS, masks and uncertainty."""
