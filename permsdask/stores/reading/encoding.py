"""Turn the numbers in a file into the values that they stand for.

xarray and netCDF follow the CF (Climate and Forecast) conventions. By those, an array may be
*packed* into small integers, with value = stored * scale_factor + add_offset, and may name numbers
that mark a missing value. Zarr, h5py and Dask all hand over the stored numbers as they are.
"""

import base64
import dataclasses
import struct
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.stores.reading.unwritten_rows import refuse_unwritten
from permsdask.support.arrays import Array

PACKING_ATTRIBUTES = ("scale_factor", "add_offset", "_Unsigned")

# netCDF puts this in the cells of a float array that were never written.
_NETCDF_DEFAULT_FILL = 9.969209968386869e36


@dataclasses.dataclass(frozen=True)
class Encoding:
    """How one array is stored. The defaults describe numbers that stand for themselves."""

    scale: Any = 1
    offset: Any = 0
    as_unsigned: bool = False
    """Whether integers that are stored as signed stand for unsigned ones."""
    as_signed: bool = False
    """Whether integers that are stored as unsigned stand for signed ones."""
    missing_marks: tuple[Any, ...] = ()
    fill_value: Any = None
    """What a part of the file that was never written reads as. None skips the search for such."""

    @classmethod
    def of_attributes(
        cls, attributes: Mapping[str, Any], name: str, dtype: Any, fill_value: Any = None
    ) -> "Encoding":
        """Read the CF attributes of the array `name`, whose stored numbers have this dtype."""
        try:
            (scale,) = _numbers_in(attributes, "scale_factor", default=[1])
            (offset,) = _numbers_in(attributes, "add_offset", default=[0])
            marks = _numbers_in(attributes, "_FillValue", default=[])
            marks += _numbers_in(attributes, "missing_value", default=[])
        except (ValueError, TypeError, struct.error) as error:
            raise ValueError(
                f"{name} has a scale_factor, add_offset, _FillValue or missing_value that is not "
                "a number. Correct or remove that attribute."
            ) from error
        unsigned = attributes.get("_Unsigned")
        as_signed = unsigned in ("false", b"false") and np.dtype(dtype).kind == "u"
        if as_signed:
            # Marks are sought among the stored numbers, where a negative one has wrapped around.
            modulus = 2 ** (8 * np.dtype(dtype).itemsize)
            marks = [mark % modulus for mark in np.ravel(marks).tolist()]
        return cls(
            scale=scale,
            offset=offset,
            as_unsigned=unsigned in ("true", b"true"),
            as_signed=as_signed,
            missing_marks=tuple(mark for mark in marks if not np.isnan(mark)),
            fill_value=fill_value,
        )

    @classmethod
    def of_file(cls, array: Any, name: str) -> "Encoding":
        """Return what is left to decode in a Zarr array, an HDF5 dataset or a netCDF variable.

        The numbers of any other object stand for themselves.
        """
        # The second test finds a wrapper that passes on the attributes of a Zarr array.
        if is_instance(array, "zarr", "Array") or hasattr(array, "store_path"):
            return cls._of_zarr(array, name)
        dataset = hdf5_dataset_behind(array, name)
        if dataset is not None:
            encoding = cls.of_attributes(array.attrs, name, dataset.dtype, dataset.fillvalue)
            return encoding.with_netcdf_mark()
        if hasattr(array, "set_auto_scale"):
            return cls._of_netcdf4(array, name)
        return cls()

    @classmethod
    def _of_zarr(cls, array: Any, name: str) -> "Encoding":
        attributes = array.attrs.asdict()
        fill_value = array.fill_value
        is_from_xarray = "_ARRAY_DIMENSIONS" in attributes
        if is_from_xarray and array.metadata.zarr_format == 2:
            # In that format, xarray keeps its mark of a missing value as Zarr's own fill value.
            attributes.setdefault("_FillValue", fill_value)
        if fill_value is None:
            fill_value = 0
        return cls.of_attributes(attributes, name, array.dtype, fill_value)

    @classmethod
    def _of_netcdf4(cls, variable: Any, name: str) -> "Encoding":
        """The netCDF4 package unpacks and masks values itself, unless it is told not to."""
        if variable.scale and variable.mask:
            return cls(fill_value=0)
        attributes = {key: variable.getncattr(key) for key in variable.ncattrs()}
        encoding = cls.of_attributes(attributes, name, variable.dtype, fill_value=0)
        if variable.scale and encoding.is_packed:
            raise ValueError(
                f"{name} is unpacked without its mask, so gaps would read as numbers. "
                f"Call {name}.set_auto_mask(True) first."
            )
        return encoding.with_netcdf_mark()

    def with_netcdf_mark(self) -> "Encoding":
        """Also refuse netCDF's default fill. No attribute names it, so xarray lets it through."""
        return dataclasses.replace(self, missing_marks=(*self.missing_marks, _NETCDF_DEFAULT_FILL))

    @property
    def is_packed(self) -> bool:
        return bool(self.scale != 1 or self.offset != 0 or self.as_unsigned or self.as_signed)

    def how_to_accept_fill_values(self, dask_function: str = "from_array") -> str:
        """Return advice to append to an error. There is none if they mark missing values."""
        if self.fill_value in self.missing_marks:
            return ""
        return (
            " If those values are meant, accept them by passing "
            f"dask.array.{dask_function}(...) instead."
        )

    def decode(self, rows: Array, name: str, first_row: int) -> Array:
        """Return the values of a block's rows, or raise if any is missing or unwritten."""
        for mark in self.missing_marks:
            _refuse_mark(rows, mark, name, first_row)
        if self.fill_value is not None and name in ("x", "t", "log_weight") and rows.size:
            matrix = rows.reshape(len(rows), -1)
            advice = self.how_to_accept_fill_values()
            refuse_unwritten(matrix, self.fill_value, name, first_row, advice)
        return self._unpack(rows) if self.is_packed else rows

    def _unpack(self, rows: Array) -> Array:
        if self.as_unsigned and rows.dtype.kind == "i":
            rows = rows.view(rows.dtype.str.replace("i", "u"))
        if self.as_signed:
            rows = rows.view(rows.dtype.str.replace("u", "i"))
        # Like xarray, keep to single precision if the attributes do. Otherwise a value that ties
        # with a threshold there might not tie here.
        dtype = np.result_type(rows.dtype, self.scale, self.offset, np.float32)
        return np.asarray(rows.astype(dtype) * self.scale + self.offset)


def is_instance(value: Any, module_name: str, *class_names: str) -> bool:
    """Do as `isinstance` does, without importing a library that the user has not imported."""
    module = sys.modules.get(module_name)
    if module is None:
        return False
    return isinstance(value, tuple(getattr(module, class_name) for class_name in class_names))


def hdf5_dataset_behind(array: Any, name: str) -> Any:
    """Return the HDF5 dataset that this is, or that an h5netcdf variable wraps, or else None."""
    # h5netcdf has no public way to the fill value, or to the number of chunks that are written.
    dataset = getattr(array, "_h5ds", array)
    if hasattr(dataset, "fillvalue") and hasattr(dataset, "id"):
        return dataset
    if any(is_instance(array, module, "Variable") for module in ("h5netcdf", "h5netcdf.legacyapi")):
        # To go on would be to read packed or unwritten numbers as if they were draws.
        raise TypeError(
            f"With this version of h5netcdf, permsdask cannot tell whether {name} is packed or "
            "half-written. Open the file with h5py or xarray instead."
        )
    return None


def _refuse_mark(rows: Array, mark: Any, name: str, first_row: int) -> None:
    stored_mark = mark
    if rows.dtype.kind == "f":
        # The mark was rounded to the precision of the rows when it was written among them.
        with np.errstate(over="ignore"):
            stored_mark = rows.dtype.type(mark)
        if np.isinf(stored_mark) and not np.isinf(mark):
            return  # It is too large for these rows, and a real infinity is not missing.
    fault = f"is {mark}, which marks a missing value. Store only draws that are whole."
    validate.refuse_where(np.asarray(rows == stored_mark), name, fault, first_row)


def _numbers_in(attributes: Mapping[str, Any], key: str, default: list[Any]) -> list[Any]:
    """Return the numbers that an attribute holds, each in the precision that it was stored in."""
    value = attributes.get(key)
    if value is None:
        return default
    if isinstance(value, str) and value.endswith("="):
        # In Zarr's format 3, xarray writes a float as its bytes, in base64.
        value = struct.unpack("<d", base64.b64decode(value))
    elif isinstance(value, str):
        value = float(value)
    numbers = np.ravel(value)
    validate.check_dtype(numbers.dtype, key)
    return list(numbers)
