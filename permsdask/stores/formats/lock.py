"""Keep a second process out of a folder, whether or not its file system can lock files."""

import contextlib
import os
import socket
import sys
import tempfile
from pathlib import Path

import filelock
import psutil

_LOCK_FILE = ".lock"
_OWNER_FILE = ".owner"
LOCK_FILES = (_LOCK_FILE, _OWNER_FILE)


class FolderLock:
    """A lock of the operating system or, where there is none, a file that names its owner."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._owner_file = folder / _OWNER_FILE
        self._on_release = contextlib.ExitStack()

    def acquire(self) -> None:
        """Take the folder, or raise a ValueError if another process has it."""
        if _can_lock(self._folder):
            self._lock_file()
        else:
            self._remove_stale_owner_file()
            self._write_owner_file()

    def release(self) -> None:
        self._on_release.close()

    def _lock_file(self) -> None:
        lock = filelock.FileLock(self._folder / _LOCK_FILE, timeout=0, thread_local=False)
        try:
            self._on_release.enter_context(lock)
        except filelock.Timeout:
            raise self._in_use() from None

    def _remove_stale_owner_file(self) -> None:
        """Delete the file that a killed process left, or raise an error if it may still run."""
        try:
            text = self._owner_file.read_text(encoding="utf-8")
        except FileNotFoundError:
            return
        host, _, process = text.partition("\n")
        if host != socket.gethostname() or not process:
            raise ValueError(
                f"The checkpoint {self._folder} was taken by a process on "
                f"{host or 'some machine'}, and its file system cannot tell if that still "
                f"runs. If it has ended, delete {self._owner_file} and run the same call again."
            )
        process_id = int(process.split()[0])
        if process == describe_process(process_id):
            raise self._in_use()
        self._owner_file.unlink(missing_ok=True)

    def _write_owner_file(self) -> None:
        try:
            with self._owner_file.open("x", encoding="utf-8") as file:
                self._on_release.callback(self._owner_file.unlink, missing_ok=True)
                file.write(f"{socket.gethostname()}\n{describe_process(os.getpid())}")
        except FileExistsError:
            raise self._in_use() from None

    def _in_use(self) -> ValueError:
        return ValueError(
            f"The checkpoint {self._folder} is in use by a live process. "
            "Wait for that to end, or use another path."
        )


def _can_lock(folder: Path) -> bool:
    """Try to lock a temporary file, since some network file systems lack `flock`."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:  # They say so with several different error numbers.
                return False
    return True


def describe_process(process_id: int) -> str | None:
    """Return a process's id and time of start, or None if it has ended.

    The time tells it from a later process that is given the same id.
    """
    try:
        process = psutil.Process(process_id)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        seconds_after_boot = process.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        return None
    return f"{process_id} {seconds_after_boot:.1f}"
