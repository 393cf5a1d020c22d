"""Load a user's model from `file.py:name`, and say where it failed."""

import re
import sys
import traceback
import types
from pathlib import Path
from typing import Any

import click

_MODULE = "_permsdask_own_model"
_FRAME = re.compile(r'File "(.+)", line (\d+)')


def is_own(name: str) -> bool:
    return ":" in name or name.endswith(".py")


def load_own(specification: str) -> Any:
    import cloudpickle

    file, _, name = specification.rpartition(":")
    if not (file and name.isidentifier()):
        raise ValueError(f"Write your own model as --model FILE.py:NAME, not {specification!r}.")
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise ValueError(f"There is no model file {file}. Check the path.")
    files = _own_files()
    module = types.ModuleType(f"{_MODULE}_{len(files)}")
    module.__file__, files[str(path)] = str(path), file
    sys.modules[module.__name__] = module

    # As when Python runs a script, it may import the files beside it.
    before, folder = set(sys.modules), str(path.parent)
    sys.path.insert(0, folder)
    click.get_current_context().call_on_close(lambda: sys.path.remove(folder))
    try:
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except SystemExit:
        raise ValueError(
            f"{file} exits when it is loaded. Put its script under if __name__ == '__main__':."
        ) from None
    beside = [
        sys.modules[loaded]
        for loaded in set(sys.modules) - before
        if Path(getattr(sys.modules[loaded], "__file__", None) or "").parent == path.parent
    ]
    for local in (module, *beside):  # A worker cannot import these, so it is sent their code.
        cloudpickle.register_pickle_by_value(local)

    if not hasattr(module, name):
        defined = [
            key
            for key, value in vars(module).items()
            if callable(value) and not isinstance(value, type) and not key.startswith("_")
        ]
        raise ValueError(f"{file} defines no {name!r}. It has: {', '.join(defined) or 'no model'}.")
    model = getattr(module, name)
    if not (callable(model) or hasattr(model, "rvs")):
        raise TypeError(f"{specification} must be a function (rng, size, n), or a built-in model.")
    return model


def _own_files() -> dict[str, str]:
    """Each loaded file's full path, and the path as it was typed."""
    files: dict[str, str] = click.get_current_context().meta.setdefault(__name__, {})
    return files


def describe_failure(error: Exception) -> str | None:
    """The user's line at which this error arose, here or on a worker, if it did."""
    files = _own_files()
    trace = "".join([*traceback.format_tb(error.__traceback__), *getattr(error, "__notes__", ())])
    frames, text = _FRAME.findall(trace), str(error)
    if isinstance(error, SyntaxError):
        frames, text = [*frames, (str(error.filename), error.lineno)], error.msg
    for path, line in reversed(frames):
        if path in files:
            return f"{files[path]}, line {line}: {type(error).__name__}: {text}"
    return None
