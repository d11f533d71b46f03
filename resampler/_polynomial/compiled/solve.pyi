# Only other kernels call this module, through solve.pxd.
