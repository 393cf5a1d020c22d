"""Let one writer at a time own a store of draws, in a folder or behind a URL.

An object store has no locks, so a writer claims a store by an empty file whose name says who it
is, and only then looks for other claims. Of two that start together, at least one sees the other.

A claim of a live process on this machine refuses the newcomer. Any other may be what a kill left,
so the newcomer deletes it. A writer looks for its own claim before it changes anything, and so one
that does still run on another machine stops.
"""

import os
import secrets
import socket
import time

from permsdask.stores import locations
from permsdask.stores.formats.lock import describe_process
from permsdask.support.digest import digest

# Two writers that see each other both step back, each for a random time of up to so long.
_TRIES = 4
_LONGEST_PAUSE_MILLISECONDS = 100

_HELD_HERE: set[str] = set()


class PathTaken(FileExistsError, ValueError):
    """Something else is at the path. A caller may catch it as bad input or as an existing file."""


class Claim:
    """A copy on a worker can tell whether the client still owns the store."""

    def __init__(self, location: str) -> None:
        self._location = location
        process = str(describe_process(os.getpid())).replace(" ", "-")
        self._name = f"{_this_machine()}{process}-{secrets.token_hex(8)}"

    def acquire(self) -> None:
        for _ in range(_TRIES):
            _HELD_HERE.add(self._name)
            self.copy_to(self._location)
            others = [
                name
                for name in locations.names_in(self._location)
                if name.startswith(locations.CLAIM_PREFIX) and name != self._name
            ]
            live = [name for name in others if _is_live(name)]
            if not live:
                locations.remove(self._location, others)
                return
            self.release()
            time.sleep(secrets.randbelow(_LONGEST_PAUSE_MILLISECONDS) / 1000)
        raise PathTaken(
            f"{self._location} is being written by another call, in process "
            f"{_process_id(live[0])}. Wait for that to end, or choose another path."
        )

    def copy_to(self, location: str) -> None:
        files, root = locations.file_system(location)
        if not locations.is_url(location):
            os.makedirs(location, exist_ok=True)
        files.pipe_file(f"{root}/{self._name}", b"")

    def is_held(self) -> bool:
        files, root = locations.file_system(self._location)
        try:
            files.info(f"{root}/{self._name}")
        except FileNotFoundError:
            return False
        return True

    def check(self) -> None:
        if not self.is_held():
            raise PathTaken(
                f"{self._location} was deleted, or taken over by another writer, while this call "
                "wrote it. So this one has stopped. Choose another path."
            )

    def release(self) -> None:
        _HELD_HERE.discard(self._name)
        locations.remove(self._location, [self._name])


def _this_machine() -> str:
    return f"{locations.CLAIM_PREFIX}{digest(socket.gethostname())[:8]}-"


def _process_id(name: str) -> int:
    return int(name.removeprefix(_this_machine()).partition("-")[0])


def _is_live(name: str) -> bool:
    if not name.startswith(_this_machine()):
        return False
    if _process_id(name) == os.getpid():
        return name in _HELD_HERE
    process = describe_process(_process_id(name))
    return process is not None and name.startswith(f"{_this_machine()}{process.replace(' ', '-')}-")
