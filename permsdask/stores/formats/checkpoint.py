"""Keep the state of unfinished runs in a folder, so that they can go on.

This module decides whether a checkpoint may be resumed, and when to save. `slots.py` has its files.
"""

import dataclasses
import os
import time
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from permsdask.stores import locations
from permsdask.stores.formats.lock import FolderLock
from permsdask.stores.formats.slots import Slots, State
from permsdask.support.digest import is_same_input
from permsdask.support.warning import warn

# By creating this file, the user vouches that a model which looks different is the same.
_SAME_MODEL_FILE = "same-model"

# A longer wait between saves means less writing, and more work lost to a kill.
_FEWEST_SECONDS_BETWEEN_SAVES = 2.0
# Slow saves are spaced out to take at most this share of the time, and a kill then loses more.
_LARGEST_SHARE_OF_TIME = 0.02

Identity = dict[str, tuple[str, ...]]
"""For each input that a result depends on, a digest to compare and a description to show.

A model that is known by its draws has a third entry, a sketch of those draws that forgives
rounding. For a model that is known by its code, that entry is empty. The user may vouch for either.
"""


class Checkpoint:
    """A checkpoint folder. Nothing is written to it until `claim` has checked the inputs."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike) or "://" in os.fspath(path):
            raise TypeError(f"checkpoint must be the path of a local folder, not {path!r}.")
        self._path = Path(locations.located(path, "checkpoint"))
        self._same_model_file = self._path / _SAME_MODEL_FILE
        self._lock = FolderLock(self._path)
        self._slots = Slots(self._path)
        self._next_save_time = 0.0
        self._state = self._slots.read()

    @property
    def seed(self) -> int | None:
        return self.number("seed")

    def number(self, name: str) -> int | None:
        """Return an input that is a whole number, or None if the checkpoint lacks it."""
        if name not in self._state.identity:
            return None
        digits = self._state.identity[name][0]  # A whole number is its own digest.
        return int(digits) if digits else None

    def digest_of(self, name: str) -> str | None:
        return self._state.identity.get(name, (None,))[0]

    @property
    def runs(self) -> dict[str, bytes]:
        """Each run's encoded state, by name."""
        return self._state.runs

    def claim(self, identity: Identity, advice: str = "", grown: Collection[str] = ()) -> None:
        """Lock the checkpoint, or raise a ValueError if it is of other inputs than these.

        `advice` is added to the error if what differs is the model. The entries in `grown` are
        known to have changed only by gaining draws, and are not compared.
        """
        compared = {name: entry for name, entry in identity.items() if name not in grown}
        self._check_same_inputs(compared, advice)
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except OSError as error:
            raise self._cannot_write(error) from error
        # Another process may have written between the first reading and the lock.
        self._state = self._slots.read()
        self._check_same_inputs(compared, advice)
        self._warn_about_state()
        self._adopt(identity)

    def release(self) -> None:
        self._lock.release()

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next_save_time

    def save(self, runs: Iterable[tuple[str, bytes]]) -> None:
        """Add or replace the states of these runs.

        If `runs` encodes them lazily, that counts towards the time that saving takes.
        """
        started = time.monotonic()
        all_runs = self._state.runs | dict(runs)
        if all_runs != self._state.runs or self._slots.damaged:
            self._write(all_runs)
            self._schedule_next_save(seconds_spent=time.monotonic() - started)

    def _schedule_next_save(self, seconds_spent: float) -> None:
        wait = max(_FEWEST_SECONDS_BETWEEN_SAVES, seconds_spent / _LARGEST_SHARE_OF_TIME)
        self._next_save_time = time.monotonic() + wait

    def _check_same_inputs(self, identity: Identity, advice: str) -> None:
        """Refuse the first input that differs. Other data would make the model differ too."""
        is_vouched_for = self._same_model_file.exists()
        for name, current in identity.items():
            saved = self._state.identity.get(name)
            if saved is None or is_same_input(saved, current):
                continue
            is_model = len(current) > 2  # Only a model has an entry for a sketch.
            if is_model and is_vouched_for:
                continue
            message = self._describe_difference(name, was=saved[1], now=current[1])
            if is_model:
                message += (
                    " If the model is the same, and only the machine or a library has changed, "
                    f"create an empty file {self._same_model_file} and run the same call again."
                    f"{advice}"
                )
            raise ValueError(message)

    def _describe_difference(self, name: str, was: str, now: str) -> str:
        detail = f"it was {was} and is now {now}" if was != now else f"{now} is not as it was"
        message = (
            f"The checkpoint {self._path} is of another run. What differs is the {name}: "
            f"{detail}. It was left untouched; use another path, or delete it to start again."
        )
        if self._state.is_from_another_numpy:
            message += (
                f" It was written with NumPy {self._state.numpy_version}, and this is "
                f"{np.__version__}, which may draw other numbers from the same seed."
            )
        return message

    def _warn_about_state(self) -> None:
        if self._slots.damaged:
            warn(
                f"Part of the checkpoint {self._path} is damaged "
                f"({', '.join(self._slots.damaged)}). That part is ignored, and any work that only "
                "it held is done again.",
                UserWarning,
            )
        if self._state.runs and self._state.is_from_another_numpy:
            warn(
                f"The checkpoint {self._path} was written with NumPy {self._state.numpy_version}, "
                f"and this is {np.__version__}. The estimate stays valid. But if NumPy's random "
                "streams have changed, it differs from that of an uninterrupted run, by about its "
                "se.",
                UserWarning,
            )

    def _adopt(self, identity: Identity) -> None:
        """Take on these inputs. Write them at once if any is new, or has been vouched for."""
        has_new_inputs = any(name not in self._state.identity for name in identity)
        self._state = dataclasses.replace(self._state, identity=self._state.identity | identity)
        if has_new_inputs or self._same_model_file.exists():
            self._write(self._state.runs)
            self._schedule_next_save(seconds_spent=0)
            self._same_model_file.unlink(missing_ok=True)

    def _write(self, runs: dict[str, bytes]) -> None:
        state = State(
            generation=self._state.generation + 1,
            identity=self._state.identity,
            runs=runs,
            numpy_version=np.__version__,
        )
        try:
            self._slots.write(state)
        except OSError as error:
            raise self._cannot_write(error) from error
        self._state = state

    def _cannot_write(self, error: OSError) -> OSError:
        return OSError(
            error.errno,
            f"The checkpoint {self._path} could not be written: {error.strerror or error}. "
            "Its last good state is intact. Free some disk space, or check the folder's "
            "permissions, and run the same call again",
        )
