"""A run's state as JSON and back, bit for bit and with no pickles. See docs/formats.md.

The names in `permsdask/_names.py`, and those classes' fields, are part of the checkpoint format.
"""

import base64
import dataclasses
import json
from typing import Any

import numpy as np

from permsdask._names import class_named, name_of


def encode(state: Any) -> bytes:
    return json.dumps(_plain(state), separators=(",", ":")).encode()


def decode(line: bytes) -> Any:
    return _restored(json.loads(line))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        raw = np.ascontiguousarray(value, dtype="<f8").tobytes()
        return {"array": base64.b64encode(raw).decode(), "shape": value.shape}
    if dataclasses.is_dataclass(value):
        fields = {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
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
    members = value["fields" if "class" in value else "dict"]
    items = {key: _restored(item) for key, item in members.items()}
    return class_named(value["class"])(**items) if "class" in value else items
