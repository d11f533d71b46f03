# Only other kernels call this module, through batches.pxd.
