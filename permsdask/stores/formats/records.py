"""Turn a run's state into JSON and back, bit for bit and with no pickles.

The names in `permsdask/_names.py`, and those classes' fields, are part of the checkpoint format.
See docs/reference/formats.md.
"""

import base64
import dataclasses
import json
from typing import Any

import numpy as np

from permsdask._names import class_named, name_of
from permsdask.support.unpickling import former_names


def encode(state: Any) -> bytes:
    return json.dumps(_to_json(state), separators=(",", ":")).encode()


def decode(line: bytes) -> Any:
    return _from_json(json.loads(line))


def _to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        raw = np.ascontiguousarray(value, dtype="<f8").tobytes()
        return {"array": base64.b64encode(raw).decode(), "shape": value.shape}
    if dataclasses.is_dataclass(value):
        stored_names = {current: stored for stored, current in former_names(type(value)).items()}
        fields = {
            stored_names.get(field.name, field.name): _to_json(getattr(value, field.name))
            for field in dataclasses.fields(value)
        }
        return {"class": name_of(type(value)), "fields": fields}
    if isinstance(value, dict):
        return {"dict": {key: _to_json(item) for key, item in value.items()}}
    if isinstance(value, tuple):
        return [_to_json(item) for item in value]
    return value


def _from_json(node: Any) -> Any:
    if isinstance(node, list):
        return tuple(_from_json(item) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        raw = base64.b64decode(node["array"])
        return np.frombuffer(raw, "<f8").reshape(node["shape"]).copy()
    if "dict" in node:
        return {key: _from_json(item) for key, item in node["dict"].items()}
    stored_class = class_named(node["class"])
    current_names = former_names(stored_class)
    fields = {
        current_names.get(name, name): _from_json(item) for name, item in node["fields"].items()
    }
    return stored_class(**fields)
