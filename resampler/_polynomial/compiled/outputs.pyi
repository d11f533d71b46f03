# Only other kernels call this module, through outputs.pxd.
