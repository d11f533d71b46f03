# Only other kernels call this module, through buckets.pxd.
