"""From a grid to tasks, through Dask, into a Zarr store."""
