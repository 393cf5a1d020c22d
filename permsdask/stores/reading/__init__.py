"""Readers of stored draws, whoever wrote them: Zarr, .npy, Dask and whatever slices.

Start at `stored.py`, which picks a reader for each field and cuts the rows into blocks.
"""
