"""What stored numbers stand for: packed values, marks of missing ones, and rows never written."""

import base64
import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.support.arrays import Array

PACKING = ("scale_factor", "add_offset", "_Unsigned")
_CHANCE_OF_A_FALSE_ALARM = 1e-12
_MOST_WRITERS = 64
_NETCDF_UNWRITTEN = 9.969209968386869e36


@dataclass(frozen=True)
class Encoding:
    """The attributes are those of the CF conventions, which xarray and netCDF write."""

    scale: Any = 1
    offset: Any = 0
    unsigned: bool = False
    missing: tuple[Any, ...] = ()
    blank: Any = None
    """What a part of the file that was never written reads as."""
    signed: bool = False

    @classmethod
    def of(cls, attrs: Mapping[str, Any], name: str, dtype: Any, blank: Any = None) -> "Encoding":
        try:
            (scale,), (offset,) = _numbers(attrs, PACKING[0], 1), _numbers(attrs, PACKING[1], 0)
            marks = (*_numbers(attrs, "_FillValue"), *_numbers(attrs, "missing_value"))
        except (ValueError, TypeError, struct.error) as error:
            raise ValueError(
                f"{name} has a scale_factor, add_offset, _FillValue or missing_value that is not "
                "a number. Correct or remove that attribute."
            ) from error
        unsigned = attrs.get("_Unsigned") in ("true", b"true")
        signed = attrs.get("_Unsigned") in ("false", b"false") and np.dtype(dtype).kind == "u"
        if signed:  # Marks are sought among the stored numbers.
            marks = tuple(m % 2 ** (8 * np.dtype(dtype).itemsize) for m in np.ravel(marks).tolist())
        missing = tuple(mark for mark in marks if not np.isnan(mark))
        return cls(scale, offset, unsigned, missing, blank, signed)

    @classmethod
    def of_file(cls, array: Any, name: str) -> "Encoding":
        """What is left to do to the values of a Zarr array, HDF5 dataset or netCDF variable."""
        if hasattr(array, "store_path"):
            attrs, fill = array.attrs.asdict(), array.metadata.fill_value
            if "_ARRAY_DIMENSIONS" in attrs and array.metadata.zarr_format == 2:
                attrs.setdefault("_FillValue", fill)  # There xarray keeps it as Zarr's own.
            return cls.of(attrs, name, array.dtype, 0 if fill is None else fill)
        if (dataset := hdf5_behind(array)) is not None:
            return cls.of(array.attrs, name, dataset.dtype, dataset.fillvalue).maybe_netcdf()
        if hasattr(array, "set_auto_scale"):  # netCDF4 decodes, unless it is told not to.
            if array.scale and array.mask:
                return cls(blank=0)
            attrs = {key: array.getncattr(key) for key in array.ncattrs()}
            encoding = cls.of(attrs, name, array.dtype, 0)
            if array.scale and encoding.is_packed:
                raise ValueError(
                    f"{name} is unpacked without its mask, so gaps would read as numbers. "
                    f"Call {name}.set_auto_mask(True) first."
                )
            return encoding.maybe_netcdf()
        return cls()

    def maybe_netcdf(self) -> "Encoding":
        """No attribute names what netCDF puts in unwritten cells, so xarray lets it through."""
        return replace(self, missing=(*self.missing, _NETCDF_UNWRITTEN))

    @property
    def is_packed(self) -> bool:
        return bool(self.scale != 1 or self.offset != 0 or self.unsigned or self.signed)

    def if_meant(self, opener: str = "from_array") -> str:
        """How to accept fill values. There is no way if they mark missing ones."""
        if self.blank in self.missing:
            return ""
        return (
            f" If those values are meant, accept them by passing dask.array.{opener}(...) instead."
        )

    def decode(self, rows: Array, name: str, first_row: int) -> Array:
        for mark in self.missing:
            fault = f"is {mark}, which marks a missing value. Store only draws that are whole."
            with np.errstate(over="ignore"):
                typed = rows.dtype.type(mark) if rows.dtype.kind == "f" else mark
            marked = np.isinf(typed) == np.isinf(mark) and rows == typed
            validate.refuse_where(np.asarray(marked), name, fault, first_row)
        if self.blank is not None and name in ("x", "t", "log_weight") and rows.size:
            self._refuse_unwritten(rows.reshape(len(rows), -1), name, first_row)
        if not self.is_packed:
            return rows
        if self.unsigned and rows.dtype.kind == "i":
            rows = rows.view(rows.dtype.str.replace("i", "u"))
        if self.signed:
            rows = rows.view(rows.dtype.str.replace("u", "i"))
        # Single precision if the attributes have it, as in xarray: ties with thresholds must agree.
        kind = np.result_type(rows.dtype, self.scale, self.offset, np.float32)
        return np.asarray(rows.astype(kind) * self.scale + self.offset)

    def _refuse_unwritten(self, rows: Array, name: str, first_row: int) -> None:
        """Independent draws may be blank, but not in a run much longer than their share allows."""
        suspects = np.flatnonzero(rows[:, 0] == self.blank)
        blank = suspects[(rows[suspects] == self.blank).all(axis=1)]
        if not len(blank) or (len(blank) == len(rows) and name != "x"):
            return
        starts = np.flatnonzero(np.diff(blank, prepend=-2) > 1)
        lengths = np.diff(starts, append=len(blank))
        first, length = first_row + int(blank[starts[lengths.argmax()]]), int(lengths.max())
        if _log_chance_of_run(len(rows), len(blank), length) < math.log(_CHANCE_OF_A_FALSE_ALARM):
            raise ValueError(
                f"{name} looks half-written: rows {first:,} to {first + length - 1:,} hold only "
                f"{self.blank}, as unwritten rows do. Finish writing it, or use only the rows "
                f"before them.{self.if_meant()}"
            )
        if name == "x" and (period := _period(len(rows), blank)):
            raise ValueError(
                f"x looks half-written: from row {first_row + int(blank[0]):,}, rows that hold "
                f"only {self.blank} recur every {period:,}, as if one of several writers had "
                f"failed. Finish writing it.{self.if_meant()}"
            )


def hdf5_behind(array: Any) -> Any:
    """The h5py dataset that this is, or that an h5netcdf variable wraps; else None."""
    dataset = getattr(array, "_h5ds", array)
    return dataset if hasattr(dataset, "fillvalue") and hasattr(dataset, "id") else None


def _period(rows: int, blank: Array) -> int:
    """The step at which the blank rows recur exactly, if that is beyond chance; else 0."""

    def log_ways(total: int, chosen: int) -> float:
        return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)

    for count in range(1, min(len(blank) // 2, _MOST_WRITERS) + 1):
        step = int(blank[count] - blank[0])
        is_whole = blank[0] < step and blank[-count] + step >= rows
        if is_whole and (blank[count:] - blank[:-count] == step).all():
            # The share of all placings of as many rows that repeat, whatever the step.
            chance = math.log(rows) + log_ways(step, count) - log_ways(rows, len(blank))
            return step if chance < math.log(_CHANCE_OF_A_FALSE_ALARM) else 0
    return 0


def _log_chance_of_run(rows: int, blank: int, length: int) -> float:
    """A bound on that of so many blank rows together, were the rows in a random order."""
    if blank == rows:
        return -length * math.log(2)  # With nothing to compare, allow every other draw to be blank.
    at_one_place = np.log((blank - np.arange(length)) / (rows - np.arange(length))).sum()
    return math.log(rows - length + 1) + float(at_one_place)


def _numbers(attrs: Mapping[str, Any], key: str, default: Any = ()) -> list[Any]:
    """Floats keep their precision; xarray writes one to Zarr 3 as its bytes, in base64."""
    value = attrs.get(key)
    if value is None:
        return list(np.ravel(default).tolist())
    if isinstance(value, str):
        value = (
            struct.unpack("<d", base64.b64decode(value)) if value.endswith("=") else float(value)
        )
    numbers = np.ravel(value)
    validate.check_dtype(numbers.dtype, key)
    return list(numbers)
