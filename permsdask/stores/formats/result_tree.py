"""Turn a result into JSON and numbers, and back. See docs/reference/saved-results.md.

Only the types in `permsdask/_names.py` are stored, each under its name there. An object gives its
fields by `record()`, or else is a dataclass or a named tuple. It is made again by
`from_record(**fields)`, or else by its constructor. Those names and fields are the format; modules
and attributes may change.
"""

import dataclasses
import math
import sys
from typing import Any

import numpy as np

from permsdask._names import class_named, name_of
from permsdask.support.arrays import Array

# The numbers of all arrays are laid end to end in two buffers, according to their dtype's kind.
_BUFFER_FOR_KIND = {"f": "floats", "b": "integers", "i": "integers", "u": "integers"}
_BUFFER_DTYPES = {"floats": np.float64, "integers": np.int64}


class Unstorable(TypeError):
    """The format has no way to hold a value of this type."""


def encode(value: Any) -> tuple[Any, dict[str, Array]]:
    """Return a tree of strict JSON, and the two flat buffers into which it points."""
    encoder = _Encoder()
    tree = encoder.encode(value)
    return tree, encoder.buffers()


def decode(tree: Any, buffers: dict[str, Array]) -> Any:
    return _Decoder(buffers).decode(tree)


class _Encoder:
    def __init__(self) -> None:
        self._pieces: dict[str, list[Array]] = {name: [] for name in _BUFFER_DTYPES}
        self._buffer_lengths = dict.fromkeys(_BUFFER_DTYPES, 0)
        # An object that occurs twice is stored once, and then referred to by its number.
        self._numbers_by_id: dict[int, int] = {}
        # The objects are kept, so that no other can take the id of one.
        self._objects: list[Any] = []

    def buffers(self) -> dict[str, Array]:
        return {
            name: np.concatenate([np.empty(0, dtype), *self._pieces[name]])
            for name, dtype in _BUFFER_DTYPES.items()
        }

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}  # Strict JSON has no infinity or NaN.
        if value is None or isinstance(value, bool | int | float | str):
            return value
        type_name = name_of(type(value))
        if type_name:
            return self._object(value, type_name)
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, dict):
            return {"dict": [[self._label(key), self.encode(item)] for key, item in value.items()]}
        if isinstance(value, np.ndarray):
            return self._array(value)
        return self._pandas(value)

    def _label(self, value: Any) -> Any:
        """Encode a key or a label. One of an unusual type, such as a date, is kept as its text."""
        try:
            return self.encode(value)
        except Unstorable:
            return str(value)

    def _array(self, array: Array) -> Any:
        shape = list(array.shape)
        buffer = _BUFFER_FOR_KIND.get(array.dtype.kind)
        if buffer is None:
            return {"labels": [self._label(item) for item in array.flat], "shape": shape}
        start = self._buffer_lengths[buffer]
        self._pieces[buffer].append(array.astype(_BUFFER_DTYPES[buffer]).ravel())
        self._buffer_lengths[buffer] += array.size
        return {"array": buffer, "start": start, "dtype": array.dtype.name, "shape": shape}

    def _object(self, value: Any, type_name: str) -> Any:
        if id(value) in self._numbers_by_id:
            return {"same": self._numbers_by_id[id(value)]}
        fields = {key: self.encode(item) for key, item in _fields_of(value).items()}
        number = len(self._objects)
        self._objects.append(value)
        self._numbers_by_id[id(value)] = number
        return {"type": type_name, "number": number, "fields": fields}

    def _pandas(self, value: Any) -> Any:
        pd = sys.modules.get("pandas")  # If it has not been imported, this is none of its objects.
        if pd and isinstance(value, pd.Index):
            names = self.encode(list(value.names))
            return {"index": [self._label(label) for label in value.tolist()], "names": names}
        if pd and isinstance(value, pd.Series):
            return {"series": self.encode([value.to_numpy(), value.index, value.name])}
        if pd and isinstance(value, pd.DataFrame):
            columns = [column.to_numpy() for _, column in value.items()]
            return {"frame": self.encode([columns, value.index, value.columns])}
        raise Unstorable(f"A {type(value).__name__} cannot be saved.")


def _fields_of(value: Any) -> Any:
    if hasattr(value, "record"):
        return value.record()
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


class _Decoder:
    def __init__(self, buffers: dict[str, Array]) -> None:
        self._buffers = buffers
        self._objects: dict[int, Any] = {}

    def decode(self, node: Any) -> Any:
        match node:
            case list():
                return [self.decode(item) for item in node]
            case {"float": text}:
                return float(text)
            case {"tuple": items}:
                return tuple(self.decode(items))
            case {"dict": pairs}:
                return dict(self.decode(pairs))
            case {"shape": _}:
                return self._array(node)
            case {"same": number}:
                return self._objects[number]
            case {"type": name, "number": number, "fields": fields}:
                self._objects[number] = self._object(name, fields)
                return self._objects[number]
            case dict():
                return self._pandas(node)
        return node

    def _object(self, type_name: str, fields: dict[str, Any]) -> Any:
        stored_class = class_named(type_name)
        record = {key: self.decode(item) for key, item in fields.items()}
        construct = getattr(stored_class, "from_record", stored_class)
        return construct(**record)

    def _array(self, node: dict[str, Any]) -> Array:
        if "labels" in node:
            flat = np.fromiter(self.decode(node["labels"]), object)
        else:
            buffer = self._buffers[node["array"]]
            start = node["start"]
            stop = start + math.prod(node["shape"])
            flat = buffer[start:stop].astype(node["dtype"])
        return flat.reshape(node["shape"])

    def _pandas(self, node: dict[str, Any]) -> Any:
        import pandas as pd

        if "index" in node:
            labels = self.decode(node["index"])
            names = self.decode(node["names"])
            has_several_levels = len(names) > 1
            return pd.Index(labels, tupleize_cols=has_several_levels).set_names(names)
        if "series" in node:
            values, index, name = self.decode(node["series"])
            return pd.Series(values, index, name=name)
        columns, index, names = self.decode(node["frame"])
        # The columns are numbered at first, since two of them may have the same name.
        frame = pd.DataFrame(dict(enumerate(columns)), index)
        return frame.set_axis(names, axis=1)
