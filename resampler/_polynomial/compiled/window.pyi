# Only other kernels call this module, through window.pxd.
