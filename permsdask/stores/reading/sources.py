"""Pick the reader for whatever the user gave as a field. A new kind of source is added here.

Zarr and Dask arrays are slow to import, so their readers are imported only when they are needed.
"""

import os
from typing import Any

from permsdask.stores.reading.array_reader import ArrayReader
from permsdask.stores.reading.encoding import PACKING_ATTRIBUTES, Encoding, is_instance
from permsdask.stores.reading.npy_reader import NpyReader, is_npy
from permsdask.stores.reading.readers import OpenedSource, Reader
from permsdask.support.arrays import Floats


def open_source(source: Any, name: str, scheduler: Any, levels: Floats | None) -> OpenedSource:
    """Open the field `name`. A Zarr group that is given as x supplies the other fields too."""
    is_path = isinstance(source, str | os.PathLike)
    if is_path and is_npy(source):
        return OpenedSource(readers={name: NpyReader(source, name)})
    if is_path or is_instance(source, "zarr", "Array", "Group"):
        from permsdask.stores.reading.draw_store import open_zarr

        return open_zarr(source, name, levels)
    if is_instance(source, "xarray", "DataArray", "Variable"):
        return OpenedSource(readers={name: _xarray_reader(source, name, scheduler)})
    if is_instance(source, "xarray", "Dataset") or is_instance(source, "h5py", "Group"):
        raise TypeError(
            f"{name} is a group of arrays ({', '.join(map(str, source))}). Pass the one that "
            "holds the draws, or several as Draws(group['x'], t=group['t'])."
        )
    reader = _array_reader(source, name, scheduler)
    return OpenedSource(readers={name: reader}, doubts=reader.doubts)


def _array_reader(values: Any, name: str, scheduler: Any, chunks: Any = None) -> Reader:
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array()
    if not is_instance(values, "dask.array", "Array"):
        return ArrayReader(values, name, chunks=chunks)
    from permsdask.stores.reading.dask_reader import DaskReader

    return DaskReader(values, name, scheduler)


def _xarray_reader(array: Any, name: str, scheduler: Any) -> Reader:
    in_file = array.encoding
    # xarray has unpacked the values, so a row that was never written reads as the offset.
    fill_value = in_file.get("add_offset", 0) if in_file else None
    encoding = Encoding.of_attributes(array.attrs, name, array.dtype, fill_value)
    # The attributes outlive unpacking by hand, so they do not say whether that has been done.
    if encoding.is_packed:
        raise ValueError(
            f"{name} still has one of the attributes {', '.join(PACKING_ATTRIBUTES)}, so it may be "
            "packed. Open it with mask_and_scale=True; or, if it is unpacked, pass "
            f"{name}.drop_attrs()."
        )
    # `data` would load the whole file, unless it is a Dask array.
    values = array.data if array.chunks else getattr(array, "variable", array)
    chunks = in_file.get("chunks") or in_file.get("chunksizes")
    reader = _array_reader(values, name, scheduler, chunks)
    reader.encoding = encoding.with_netcdf_mark()
    return reader
