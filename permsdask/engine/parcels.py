"""Tasks as bytes, which a worker opens only if it has this very version of permsdask.

A worker dies on reading a task whose module it lacks. A parcel names nothing but the standard
library, so there it fails as any task may. The scheduler need not have permsdask at all.
"""

import operator
import pickle
import pkgutil
from typing import Any

import cloudpickle
from dask.task_spec import Task, TaskRef

from permsdask._version import __version__

VERSION = "permsdask:__version__"
"""As `pkgutil.resolve_name` finds it in any release."""


def packed(graph: dict[Any, Any], title: str | None) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """The graph to submit, and the new key of each of our tasks. Dask's own stay as they are."""
    ours = {key: task for key, task in graph.items() if _is_ours(task)}
    submitted = {key: task for key, task in graph.items() if key not in ours}
    # Dask's own tasks know their inputs by key, so those keys get no title.
    fixed = {need for task in submitted.values() for need in getattr(task, "dependencies", ())}
    new_keys = {key: key if key in fixed else _titled(key, title) for key in ours}
    for key, task in ours.items():
        submitted[new_keys[key]] = _parcel(new_keys[key], task, new_keys)
    return submitted, new_keys


def _parcel(key: Any, task: Task, new_keys: dict[Any, Any]) -> Task:
    """A task that calls `run`, which the worker looks up by name."""
    needs = tuple(task.dependencies)
    opener = Task(None, pkgutil.resolve_name, f"{__name__}:run")
    workers_version = Task(None, pkgutil.resolve_name, VERSION)
    contents = cloudpickle.dumps((task, needs))
    inputs = [TaskRef(new_keys.get(need, need)) for need in needs]
    return Task(key, operator.call, opener, __version__, workers_version, contents, *inputs)


def run(wanted: str, found: str, contents: bytes, *inputs: Any) -> Any:
    """Other releases call this too, so its first two arguments must stay."""
    if found != wanted:
        raise ImportError(f"A worker has permsdask {found}, and the client {wanted}.")
    task, needs = pickle.loads(contents)
    return task(dict(zip(needs, inputs, strict=True)))


def _is_ours(task: Any) -> bool:
    module = getattr(getattr(task, "func", None), "__module__", None)
    return str(module).startswith("permsdask.")


def _titled(key: Any, title: str | None) -> Any:
    if title is None:
        return key
    return (f"{title}-{key[0]}", *key[1:]) if isinstance(key, tuple) else f"{title}-{key}"
