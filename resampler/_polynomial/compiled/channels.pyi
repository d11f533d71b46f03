# Only other kernels call this module, through channels.pxd.
