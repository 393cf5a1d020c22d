"""A run's state as JSON and back, bit for bit and with no pickles. See docs/reference/formats.md.

The names in `permsdask/_names.py`, and those classes' fields, are part of the checkpoint format.
"""

import base64
import dataclasses
import json
from typing import Any

import numpy as np

from permsdask._names import class_named, name_of
from permsdask.support.unpickling import former_names


def encode(state: Any) -> bytes:
    return json.dumps(_plain(state), separators=(",", ":")).encode()


def decode(line: bytes) -> Any:
    return _restored(json.loads(line))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        raw = np.ascontiguousarray(value, dtype="<f8").tobytes()
        return {"array": base64.b64encode(raw).decode(), "shape": value.shape}
    if dataclasses.is_dataclass(value):
        stored_as = {today: stored for stored, today in former_names(type(value)).items()}
        names = [field.name for field in dataclasses.fields(value)]
        fields = {stored_as.get(name, name): _plain(getattr(value, name)) for name in names}
        return {"class": name_of(type(value)), "fields": fields}
    if isinstance(value, dict):
        return {"dict": {key: _plain(item) for key, item in value.items()}}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_restored, value))
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.frombuffer(base64.b64decode(value["array"]), "<f8").reshape(value["shape"]).copy()
    if "dict" in value:
        return {key: _restored(item) for key, item in value["dict"].items()}
    kind = class_named(value["class"])
    today = former_names(kind)
    return kind(**{today.get(name, name): _restored(v) for name, v in value["fields"].items()})
