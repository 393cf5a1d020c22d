"""The files of a checkpoint. See docs/reference/formats.md.

The folder is a Zarr group with two *slots*, which are written in turn. So whenever a process is
killed, at least one slot holds a whole state.
"""

import contextlib
import dataclasses
import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from permsdask._version import __version__
from permsdask.stores.formats.lock import LOCK_FILES
from permsdask.stores.locations import patiently
from permsdask.stores.zarr_nodes import store_to_write

FORMAT_VERSION = 4
_KIND = "permsdask checkpoint"
_SLOTS = ("state-0", "state-1")
_METADATA_FILE = "zarr.json"
_CHUNK_FILE = "c/0"


@dataclasses.dataclass(frozen=True)
class State:
    """What one slot holds. The defaults describe a checkpoint that has never been written."""

    generation: int = -1
    """This grows by one with each write, so it tells which slot is the newer."""
    identity: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    runs: dict[str, bytes] = dataclasses.field(default_factory=dict)
    numpy_version: str | None = None
    """The version that wrote the state. Format 1 does not record it."""

    @property
    def is_from_another_numpy(self) -> bool:
        return self.numpy_version not in (None, np.__version__)


class Slots:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._format_version = 0
        self.damaged: list[str] = []

    def read(self) -> State:
        """Return the newest whole state, and note which slots are damaged."""
        self.damaged = []
        if _is_unused(self._folder):
            return State()
        self._format_version = _read_format_version(self._folder)
        states = []
        for slot in _SLOTS:
            if not (self._folder / slot).exists():
                continue
            state = _read_slot(self._folder / slot)
            if state is None:
                self.damaged.append(slot)
            else:
                states.append(state)
        return max(states, key=lambda state: state.generation, default=State())

    def write(self, state: State) -> None:
        """Write the next generation over the older of the two slots."""
        slot = self._folder / _SLOTS[state.generation % len(_SLOTS)]
        draft = self._folder / "draft"
        try:
            has_header = (self._folder / _METADATA_FILE).exists()
            # The header comes first, so that no older release meets a state that it would misread.
            if self._format_version < FORMAT_VERSION or not has_header:
                _write_header(self._folder)
                self._format_version = FORMAT_VERSION
            _write_slot(slot, draft, _encode_state(state))
        except OSError:
            shutil.rmtree(draft, ignore_errors=True)
            raise
        self.damaged = []


def _read_format_version(folder: Path) -> int:
    not_a_checkpoint = (
        f"{folder} is not a checkpoint, or its {_METADATA_FILE} is damaged. It was left "
        "untouched; use a new or empty folder, or delete it to start again."
    )
    try:
        header = zarr.open_group(folder, mode="r", zarr_format=3).attrs.asdict()
    except Exception as error:  # Damage can raise anything.
        raise ValueError(not_a_checkpoint) from error
    version = header.get("format_version")
    if header.get("kind") != _KIND or not isinstance(version, int):
        raise ValueError(not_a_checkpoint)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The checkpoint {folder} has the newer format version {version}; this "
            f"permsdask reads up to {FORMAT_VERSION}. Upgrade permsdask to resume it."
        )
    return version


def _is_unused(folder: Path) -> bool:
    """Say whether nothing is there, apart from locks and drafts of the header."""
    if not folder.exists():
        return True
    if not folder.is_dir():
        return False
    for name in os.listdir(folder):
        is_draft_header = name.startswith("zarr.") and name.endswith(".partial")
        if name not in LOCK_FILES and not is_draft_header:
            return False
    return True


def _encode_state(state: State) -> bytes:
    """Return a line with a checksum, a line of JSON about the state, and a line for each run."""
    summary = {
        "generation": state.generation,
        "identity": state.identity,
        "runs": list(state.runs),
        "numpy": state.numpy_version,
    }
    body = b"\n".join([json.dumps(summary).encode(), *state.runs.values()])
    return _checksum(body) + b"\n" + body


def _decode_state(raw: bytes) -> State | None:
    checksum, _, body = raw.partition(b"\n")
    if checksum != _checksum(body):
        return None
    summary_line, *run_lines = body.split(b"\n")
    summary = json.loads(summary_line)
    return State(
        generation=summary["generation"],
        identity={name: tuple(entry) for name, entry in summary["identity"].items()},
        runs=dict(zip(summary["runs"], run_lines, strict=True)),
        numpy_version=summary.get("numpy"),
    )


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


def _read_slot(slot: Path) -> State | None:
    """Return the state in a slot, which is an array of bytes in one chunk, or None if damaged."""
    try:
        array = zarr.open_array(slot, mode="r", zarr_format=3)
        # Damaged metadata may declare any size, so compare it with the file before taking memory.
        if array.shape != array.chunks or array.nbytes > (slot / _CHUNK_FILE).stat().st_size:
            return None
        raw = np.asarray(array[:]).tobytes()
    except Exception:  # Damage can raise anything.
        return None
    return _decode_state(raw)


def _write_slot(slot: Path, draft: Path, raw: bytes) -> None:
    """Replace a slot by way of a finished draft, so that a kill never leaves half of one."""
    data = np.frombuffer(raw, np.uint8)
    store = store_to_write(str(draft))
    zarr.create_array(
        store, data=data, chunks=data.shape, compressors=Crc32cCodec(), overwrite=True
    )
    _flush(draft / _METADATA_FILE)
    _flush(draft / _CHUNK_FILE)
    # A folder cannot be renamed over another, so the old slot is first moved into the draft.
    if slot.exists():
        patiently(slot.rename, draft / "old")
    patiently(draft.rename, slot)
    shutil.rmtree(slot / "old", ignore_errors=True)
    with contextlib.suppress(OSError):  # Not every system can flush a folder.
        _flush(slot.parent)


def _write_header(folder: Path) -> None:
    """Flush the header before it replaces an older one, since nothing can be read without it."""
    attributes = {"kind": _KIND, "format_version": FORMAT_VERSION, "written_by": __version__}
    draft = folder / "zarr.draft.partial"
    draft.write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}))
    _flush(draft)
    patiently(draft.replace, folder / _METADATA_FILE)


def _flush(path: Path) -> None:
    """Force a file or folder to disk. Zarr does not, so a power cut could empty both slots."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
