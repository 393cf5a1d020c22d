"""A result as JSON and numbers, and back. See docs/reference/saved-results.md.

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

_BUFFERS = {"f": "floats", "b": "integers", "i": "integers", "u": "integers"}
_DTYPES = {"floats": np.float64, "integers": np.int64}


class Unstorable(TypeError):
    pass


def encode(value: Any) -> tuple[Any, dict[str, Array]]:
    """A strict JSON tree, and the two flat arrays into which it points."""
    encoder = _Encoder()
    tree = encoder.encode(value)
    return tree, {
        name: np.concatenate([np.empty(0, dtype), *encoder.parts[name]])
        for name, dtype in _DTYPES.items()
    }


def decode(tree: Any, buffers: dict[str, Array]) -> Any:
    return _Decoder(buffers).decode(tree)


class _Encoder:
    def __init__(self) -> None:
        self.parts: dict[str, list[Array]] = {name: [] for name in _DTYPES}
        self._sizes = dict.fromkeys(_DTYPES, 0)
        self._seen: dict[int, tuple[int, Any]] = {}  # Holding an object keeps its id its own.

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if name := name_of(type(value)):
            return self._object(value, name)
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, dict):
            return {"dict": [[self._label(k), self.encode(v)] for k, v in value.items()]}
        if isinstance(value, np.ndarray):
            return self._array(value)
        return self._pandas(value)

    def _label(self, value: Any) -> Any:
        """A label of an unusual type, such as a date, is kept as its text."""
        try:
            return self.encode(value)
        except Unstorable:
            return str(value)

    def _array(self, array: Array) -> Any:
        layout = {"shape": list(array.shape)}
        if (name := _BUFFERS.get(array.dtype.kind)) is None:
            return {"labels": [self._label(item) for item in array.flat]} | layout
        start = self._sizes[name]
        self.parts[name].append(array.astype(_DTYPES[name]).ravel())
        self._sizes[name] += array.size
        return {"array": name, "start": start, "dtype": array.dtype.name} | layout

    def _object(self, value: Any, name: str) -> Any:
        if id(value) in self._seen:
            return {"same": self._seen[id(value)][0]}
        if hasattr(value, "record"):
            record = value.record()
        elif isinstance(value, tuple):
            record = value._asdict()  # type: ignore[attr-defined]
        else:
            record = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        fields = {key: self.encode(item) for key, item in record.items()}
        self._seen[id(value)] = len(self._seen), value
        return {"type": name, "number": self._seen[id(value)][0], "fields": fields}

    def _pandas(self, value: Any) -> Any:
        pd = sys.modules.get("pandas")
        if pd and isinstance(value, pd.Index):
            names = self.encode(list(value.names))
            return {"index": [self._label(label) for label in value.tolist()], "names": names}
        if pd and isinstance(value, pd.Series):
            return {"series": self.encode([value.to_numpy(), value.index, value.name])}
        if pd and isinstance(value, pd.DataFrame):
            columns = [column.to_numpy() for _, column in value.items()]
            return {"frame": self.encode([columns, value.index, value.columns])}
        raise Unstorable(f"A {type(value).__name__} cannot be saved.")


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
                kind = class_named(name)
                record = {key: self.decode(item) for key, item in fields.items()}
                self._objects[number] = getattr(kind, "from_record", kind)(**record)
                return self._objects[number]
            case dict():
                return self._pandas(node)
        return node

    def _array(self, node: dict[str, Any]) -> Array:
        if "labels" in node:
            flat = np.fromiter(self.decode(node["labels"]), object)
        else:
            flat = self._buffers[node["array"]][node["start"] :][: math.prod(node["shape"])]
            flat = flat.astype(node["dtype"])
        return flat.reshape(node["shape"])

    def _pandas(self, node: dict[str, Any]) -> Any:
        import pandas as pd

        if "index" in node:
            labels, names = self.decode([node["index"], node["names"]])
            return pd.Index(labels, tupleize_cols=len(names) > 1).set_names(names)
        if "series" in node:
            values, index, name = self.decode(node["series"])
            return pd.Series(values, index, name=name)
        columns, index, names = self.decode(node["frame"])
        return pd.DataFrame(dict(enumerate(columns)), index).set_axis(names, axis=1)
