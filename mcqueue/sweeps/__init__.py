"""From a grid to tasks, and through Dask."""
