# Only other kernels call this module, through weights.pxd.
