"""Blocks and seeds, the Dask graph, progress, Zarr stores and checkpoints."""
