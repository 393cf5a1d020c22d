"""Keep a second process out of a folder, whether or not its file system can lock."""

import contextlib
import os
import socket
import sys
import tempfile
from pathlib import Path

import filelock
import psutil

LOCK_FILES = (".lock", ".owner")


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self._folder, self._owner = folder, folder / LOCK_FILES[1]
        self._held = contextlib.ExitStack()

    def acquire(self) -> None:
        """Raise a ValueError if another process has it."""
        if not _can_lock(self._folder):
            return self._sign()
        lock = filelock.FileLock(self._folder / LOCK_FILES[0], timeout=0, thread_local=False)
        try:
            self._held.enter_context(lock)
        except filelock.Timeout:
            raise self._in_use() from None

    def release(self) -> None:
        self._held.close()

    def _sign(self) -> None:
        """A file names its owner instead. It outlives a killed process, so look for that."""
        with contextlib.suppress(FileNotFoundError):
            host, _, process = self._owner.read_text(encoding="utf-8").partition("\n")
            if host != socket.gethostname() or not process:
                raise ValueError(
                    f"The checkpoint {self._folder} was taken by a process on "
                    f"{host or 'some machine'}, and its file system cannot tell if that still "
                    f"runs. If it has ended, delete {self._owner} and run the same call again."
                )
            if process == _describe(int(process.split()[0])):
                raise self._in_use()
            self._owner.unlink()
        try:
            with self._owner.open("x", encoding="utf-8") as file:
                self._held.callback(self._owner.unlink, missing_ok=True)
                file.write(f"{socket.gethostname()}\n{_describe(os.getpid())}")
        except FileExistsError:
            raise self._in_use() from None

    def _in_use(self) -> ValueError:
        return ValueError(
            f"The checkpoint {self._folder} is in use by a live process. "
            "Wait for that to end, or use another path."
        )


def _can_lock(folder: Path) -> bool:
    """Network file systems that lack `flock` say so with several different errors."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def _describe(pid: int) -> str | None:
    """None if it has ended. The time of its start tells it from a later one with its number."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return f"{pid} {process.create_time() - psutil.boot_time():.1f}"
    return None
