"""From samples and options to a map, whether they are in memory or on Dask."""
