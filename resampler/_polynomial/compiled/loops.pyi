# Only other kernels call this module, through loops.pxd.
