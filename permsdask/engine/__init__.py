"""Blocks and their seeds, Dask tasks, schedulers and progress."""
