# Only other kernels call this module, through support.pxd.
