"""The checkpoint store: two slots written in turn, so one is always whole.

See docs/reference/formats.md.
"""

import contextlib
import hashlib
import json
import os
import shutil
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from permsdask._version import __version__
from permsdask.stores import locations
from permsdask.stores.formats.lock import LOCK_FILES, FolderLock
from permsdask.support.digest import alike
from permsdask.support.warning import warn

FORMAT_VERSION = 3
_KIND = "permsdask checkpoint"
_SLOTS, _ROOT, _SAME_MODEL = ("state-0", "state-1"), "zarr.json", "same-model"
_SECONDS_BETWEEN_SAVES, _LARGEST_SHARE_OF_TIME = 2.0, 0.02

Identity = dict[str, tuple[str, ...]]
"""For each input that a result depends on: a digest to compare, and a description to show.

A model that is known by its draws has a third entry: a sketch of them. For code, that is empty.
The user may vouch for either.
"""


class _State(NamedTuple):
    generation: int
    identity: Identity
    runs: dict[str, bytes]
    numpy: str | None = None
    """The version that wrote it; format 1 does not say."""


class Checkpoint:
    """Opening only reads. Nothing is written until `claim` has checked the inputs."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike) or "://" in os.fspath(path):
            raise TypeError(f"checkpoint must be the path of a local folder, not {path!r}.")
        self._path = Path(locations.located(path, "checkpoint"))
        self._lock = FolderLock(self._path)
        self._version = 0
        self._due = 0.0
        self._state, self._damaged = self._read()

    @property
    def seed(self) -> int | None:
        return self.number("seed")

    def number(self, name: str) -> int | None:
        """An input that is a whole number, if the checkpoint has it."""
        digest = self._state.identity.get(name, ("",))[0]
        return int(digest) if digest else None

    @property
    def runs(self) -> dict[str, bytes]:
        """Each run's encoded state, by name."""
        return self._state.runs

    def claim(self, identity: Identity, advice: str = "") -> None:
        """Lock the checkpoint, if it is one of these inputs. `advice` is for a changed model."""
        self._compare(identity, advice)
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except OSError as error:
            raise self._cannot_write(error) from error
        # Another process may have written between the first reading and the lock.
        self._state, self._damaged = self._read()
        self._compare(identity, advice)
        if self._damaged:
            warn(
                f"Part of the checkpoint {self._path} is damaged ({', '.join(self._damaged)}). "
                "That part is ignored, and any work that only it held is done again.",
                UserWarning,
            )
        if self._state.runs and self._state.numpy not in (None, np.__version__):
            warn(
                f"The checkpoint {self._path} was written with NumPy {self._state.numpy}, and this "
                f"is {np.__version__}. The estimate stays valid. But if NumPy's random streams "
                "have changed, it differs from that of an uninterrupted run, by about its se.",
                UserWarning,
            )
        saved, vouched = self._state.identity, self._path / _SAME_MODEL
        self._state = self._state._replace(identity=saved | identity)
        if vouched.exists() or not identity.keys() <= saved.keys():
            self._write(self._state.identity, self._state.runs)
            self._put_off(0)
            vouched.unlink(missing_ok=True)

    def release(self) -> None:
        self._lock.release()

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, runs: Iterable[tuple[str, bytes]]) -> None:
        """Add or replace the states of these runs. Encoding them lazily counts as saving time."""
        started = time.monotonic()
        merged = self._state.runs | dict(runs)
        if merged != self._state.runs or self._damaged:
            self._write(self._state.identity, merged)
            self._put_off(time.monotonic() - started)

    def _put_off(self, spent: float) -> None:
        self._due = time.monotonic() + max(_SECONDS_BETWEEN_SAVES, spent / _LARGEST_SHARE_OF_TIME)

    def _compare(self, identity: Identity, advice: str) -> None:
        saved, vouched = self._state.identity, (self._path / _SAME_MODEL).exists()
        for name, now in identity.items():
            was, by_draws = saved.get(name, now), len(now) > 2
            if was[0] == now[0] or (by_draws and vouched):
                continue
            if any(was[2:]) and any(now[2:]) and alike(was[2], now[2]):
                continue
            # The first decides: other data, say, would make the model look different too.
            raise ValueError(self._refusal(name, was[1], now[1], by_draws) + advice * by_draws)

    def _refusal(self, name: str, was: str, now: str, by_draws: bool) -> str:
        detail = f"it was {was} and is now {now}" if was != now else f"{now} is not as it was"
        message = (
            f"The checkpoint {self._path} is of another run. What differs is the {name}: "
            f"{detail}. It was left untouched; use another path, or delete it to start again."
        )
        if self._state.numpy not in (None, np.__version__):
            message += (
                f" It was written with NumPy {self._state.numpy}, and this is {np.__version__}, "
                "which may draw other numbers from the same seed."
            )
        return message + by_draws * (
            " If the model is the same, and only the machine or a library has changed, create an "
            f"empty file {self._path / _SAME_MODEL} and run the same call again."
        )

    def _read(self) -> tuple[_State, list[str]]:
        empty = _State(-1, {}, {})
        if not self._path.exists():
            return empty, []
        refusal = (
            f"{self._path} is not a checkpoint, or its {_ROOT} is damaged. It was left untouched; "
            "use a new or empty folder, or delete it to start again."
        )
        if self._path.is_dir() and all(
            name in LOCK_FILES or (name.startswith("zarr.") and name.endswith(".partial"))
            for name in os.listdir(self._path)
        ):
            return empty, []
        try:
            header = zarr.open_group(self._path, mode="r", zarr_format=3).attrs.asdict()
        except Exception as error:
            raise ValueError(refusal) from error
        version = header.get("format_version")
        if header.get("kind") != _KIND or not isinstance(version, int):
            raise ValueError(refusal)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"The checkpoint {self._path} has the newer format version {version}; this "
                f"permsdask reads up to {FORMAT_VERSION}. Upgrade permsdask to resume it."
            )
        self._version = version
        states = {slot: self._read_slot(slot) for slot in _SLOTS if (self._path / slot).exists()}
        newest = max(
            (state for state in states.values() if state), key=lambda s: s[0], default=empty
        )
        return newest, [slot for slot, state in states.items() if state is None]

    def _read_slot(self, slot: str) -> _State | None:
        try:
            array = zarr.open_array(self._path / slot, mode="r", zarr_format=3)
            held = (self._path / slot / "c" / "0").stat().st_size
            if array.shape != array.chunks or array.nbytes > held:
                return None
            raw = np.asarray(array[:]).tobytes()
        except Exception:  # Damage can raise anything.
            return None
        checksum, _, body = raw.partition(b"\n")
        if checksum != hashlib.sha256(body).hexdigest().encode():
            return None
        first, *lines = body.split(b"\n")
        header = json.loads(first)
        identity = {name: tuple(entry) for name, entry in header["identity"].items()}
        runs = dict(zip(header["runs"], lines, strict=True))
        return _State(header["generation"], identity, runs, header.get("numpy"))

    def _write(self, identity: Identity, runs: dict[str, bytes]) -> None:
        generation = self._state.generation + 1
        header = {"generation": generation, "identity": identity, "runs": list(runs)}
        body = b"\n".join([json.dumps(header | {"numpy": np.__version__}).encode(), *runs.values()])
        raw = np.frombuffer(hashlib.sha256(body).hexdigest().encode() + b"\n" + body, np.uint8)
        slot, draft = self._path / _SLOTS[generation % 2], self._path / "draft"
        try:
            # First, so that no older release meets a state that it would misread.
            if self._version < FORMAT_VERSION or not (self._path / _ROOT).exists():
                kind = {"kind": _KIND, "format_version": FORMAT_VERSION, "written_by": __version__}
                _write_root(self._path, kind)
                self._version = FORMAT_VERSION
            # The older slot makes way only for a finished draft, so a kill leaves no half slot.
            zarr.create_array(
                draft, data=raw, chunks=raw.shape, compressors=Crc32cCodec(), overwrite=True
            )
            _flush(draft / _ROOT, draft / "c" / "0")
            if slot.exists():
                slot.rename(draft / "old")
            draft.rename(slot)
            shutil.rmtree(slot / "old", ignore_errors=True)
            with contextlib.suppress(OSError):  # Not every system can flush a folder.
                _flush(self._path)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            raise self._cannot_write(error) from error
        self._state, self._damaged = _State(generation, identity, runs, np.__version__), []

    def _cannot_write(self, error: OSError) -> OSError:
        return OSError(
            error.errno,
            f"The checkpoint {self._path} could not be written: {error.strerror or error}. "
            "Its last good state is intact. Free some disk space, or check the folder's "
            "permissions, and run the same call again",
        )


def _write_root(folder: Path, attributes: dict[str, Any]) -> None:
    """Flushed before it replaces an older one, since nothing can be read without it."""
    draft = folder / "zarr.draft.partial"
    draft.write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}))
    _flush(draft)
    draft.replace(folder / _ROOT)


def _flush(*paths: Path) -> None:
    """Zarr does not, and a power cut could otherwise empty both slots."""
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
