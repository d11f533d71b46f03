# Only other kernels call this module, through balltree.pxd.
