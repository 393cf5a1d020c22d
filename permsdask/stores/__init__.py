"""Everything that reads or writes files. Nothing here starts a run or estimates anything.

- `reading/` gives the rows of stored draws, whoever wrote them.
- `formats/` writes what the library itself stores, and reads checkpoints and results back.

The files of this folder serve both. `locations.py` handles paths and URLs, `zarr_nodes.py` opens
Zarr arrays and groups, and `zarr_files.py` looks at the files that hold an array's chunks.

Some of this code relies on names that Dask, Zarr, fsspec and h5netcdf do not promise to keep.
tests/stores/test_private_names.py lists them, and a new one needs a test there.
"""
