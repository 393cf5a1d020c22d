"""Readers of stored draws, whoever wrote them. Whatever turns a file into rows belongs here.

Start at `stored.py`, which cuts the rows into blocks. Its docstring follows one draw from a Zarr
store to a block's fields.

- `pooled.py` joins several sources into one.
- `sources.py` picks a reader for each field, and `readers.py` says what every reader does. They
  are in `zarr_reader.py`, `npy_reader.py`, `dask_reader.py` and `array_reader.py`.
- For Zarr, `draw_store.py` finds the arrays in a group, `zarr_blocks.py` reads them on a worker,
  and `chunk_files.py` is a faster way to read the plainest ones.
- For Dask, `dask_layers.py` finds the files behind an array, `dask_graphs.py` cuts out the tasks
  that make some rows, and `dask_subgraph.py` runs them. `guards.py` keeps those tasks from reading
  fill values on a worker that cannot see the files.
- `encoding.py` unpacks values and refuses missing ones, `unwritten_rows.py` detects a half-written
  file, and `limits.py` refuses sizes that are too large to read.
"""
