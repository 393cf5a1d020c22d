"""The cluster that a command runs on, and the picture that it saves."""

import contextlib
import importlib.util
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from permsdask.cli.messages import note
from permsdask.cli.options import Options
from permsdask.engine.cluster import local_cluster
from permsdask.support.extras import require

_LOCAL_SCHEDULERS = ("threads", "processes", "synchronous")
_CONNECT_SECONDS = 10


@contextlib.contextmanager
def scheduler_for(options: Options) -> Iterator[Any]:
    address = options.get("scheduler")
    if "workers" in options and address is not None:
        raise ValueError("--workers starts a cluster and --scheduler joins one. Give only one.")
    if "workers" in options:
        with local_cluster(options["workers"]) as client, _quiet_on_leaving():
            _show_dashboard(client)
            yield client
    elif address is None or address in _LOCAL_SCHEDULERS:
        yield address
    else:
        with _connect(address) as client:
            if not client.nthreads():
                note("The cluster has no workers yet; waiting for one.")
            _show_dashboard(client)
            yield client


@contextlib.contextmanager
def _quiet_on_leaving() -> Iterator[None]:
    """Ctrl-C reaches the workers too, and Dask would log each death with a traceback."""
    try:
        yield
    except KeyboardInterrupt:
        logging.disable()
        raise


def _connect(address: str) -> Any:
    from distributed import Client

    if not address.rpartition(":")[2].isdigit():
        raise ValueError(
            f"--scheduler {address} is no address. Write it as tcp://HOST:PORT, "
            f"or name one of {', '.join(_LOCAL_SCHEDULERS)}."
        )
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except OSError:
        raise ValueError(
            f"No Dask scheduler answered at {address} in {_CONNECT_SECONDS} s. "
            "Check the address, or start a local cluster with --workers N."
        ) from None


def _show_dashboard(client: Any) -> None:
    is_ours = client.cluster is not None
    lacking = is_ours and importlib.util.find_spec("bokeh") is None
    note(f"Dashboard: {client.dashboard_link}" + " (needs `pip install bokeh`)" * lacking)


def writable(flag: str, name: str) -> Path:
    path = Path(name).expanduser()
    try:
        path.parent.mkdir(exist_ok=True)
        with path.open("ab") if path.exists() else tempfile.TemporaryFile(dir=path.parent):
            return path
    except OSError as error:
        raise ValueError(f"{flag} {name} cannot be written: {error.strerror}.") from None


class Picture:
    """Made before the run, so that nothing is computed for a file that cannot be written."""

    def __init__(self, name: str) -> None:
        figures = require("matplotlib.figure", "plot", "--plot")
        self.figure = figures.Figure(figsize=(7, 4.5), layout="constrained")
        formats = set(self.figure.canvas.get_supported_filetypes()) - {"pgf"}  # It needs LaTeX.
        if Path(name).suffix.lower()[1:] not in formats:
            raise ValueError(f"--plot {name} must end in a picture format: .png, .svg or .pdf.")
        self._path = writable("--plot", name)
        self.axes = self.figure.add_subplot()

    def save(self) -> None:
        self.figure.savefig(self._path, dpi=150)
        note(f"Saved {self._path}")
