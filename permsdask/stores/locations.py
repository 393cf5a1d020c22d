"""Find, list and clear the place of a store, which is a folder or a URL that fsspec knows."""

import contextlib
import errno
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# File systems have different names for what tells one writing of a file from the next.
# The most reliable come first.
_REVISION_KEYS = ("ETag", "etag", "generation", "LastModified", "Last-Modified", "mtime", "created")

# Zarr writes a file under such a name, and renames it once it is whole.
_ZARR_DRAFT_NAME = re.compile(r"\w+\.[0-9a-f]{32}\.partial")

# pathlib turns "s3://bucket" into "s3:/bucket". A single letter would be a Windows drive.
_URL_WITH_ONE_SLASH = re.compile(r"(?P<protocol>[A-Za-z][\w+]+):[/\\]")

CLAIM_PREFIX = ".writer-"
"""Files whose names begin so say who is writing a store. See `formats/claim.py`."""

_DELETIONS_AT_ONCE = 32

# On Windows a file cannot be renamed while a virus scanner or an indexer has it open.
SECONDS_BETWEEN_TRIES = (0.01, 0.03, 0.1, 0.3, 1.0)


def is_url(location: str) -> bool:
    return "://" in location


def located(path: Any, what: str = "path") -> str:
    """Return the URL or the absolute path, which a worker in another folder can also find."""
    location = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not location or not isinstance(location, str):
        raise TypeError(f"{what} must be a path or a URL, not {path!r}.")
    if is_url(location):
        return location.rstrip("/")
    broken_url = _URL_WITH_ONE_SLASH.match(location)
    if broken_url and not os.path.exists(location):
        raise ValueError(
            f"{what} is {location!r}, which looks like a URL that has been through pathlib and "
            f"lost a slash. Pass a URL as a string, as in '{broken_url['protocol']}://...'."
        )
    return os.path.realpath(os.path.expanduser(location))


def writable(path: Any) -> str:
    """Do as `located` does, but turn a file:// URL into its path, where a rename is atomic."""
    location = located(path)
    if location.startswith("file://"):
        _, location = file_system(location)
    return location


def file_system(location: str) -> tuple[Any, str]:
    """Return fsspec's file system, with no memory of earlier listings, and the path within it."""
    import fsspec

    if not is_url(location):
        return fsspec.filesystem("file"), location
    files, path = fsspec.url_to_fs(location)
    files.invalidate_cache()
    return files, path


def names_in(location: str) -> list[str]:
    return [os.path.basename(entry) for entry in _entries(location)]


def is_vacant(location: str) -> bool:
    """Say whether nothing is there, apart from a writer's claim and drafts."""
    return all(_is_draft(name) or name.startswith(CLAIM_PREFIX) for name in names_in(location))


def remove_contents(location: str, keep: str) -> None:
    """Delete all that a store holds, but for the file `keep` and any writer's claim."""
    if is_url(location):
        files, root = file_system(location)
        names = [path.removeprefix(f"{root}/") for path in files.find(root)]
    else:
        names = os.listdir(location)
    remove(location, (name for name in names if name != keep and not name.startswith(CLAIM_PREFIX)))


def remove(location: str, names: Iterable[str]) -> None:
    """Delete these entries of a store, if they exist.

    fsspec's `rm`, which Zarr's deletions also use, would take "run[1]" for a pattern that matches
    "run1".
    """
    files, root = file_system(location)

    def remove_one(name: str) -> None:
        path = f"{root}/{name}"
        with contextlib.suppress(FileNotFoundError):
            if not is_url(location) and os.path.isdir(path) and not os.path.islink(path):
                patiently(shutil.rmtree, path)
            else:
                patiently(files.rm_file, path)

    with ThreadPoolExecutor(_DELETIONS_AT_ONCE) as pool:
        list(pool.map(remove_one, names))


def patiently(operation: Callable[..., object], *arguments: Any) -> None:
    """Rename, replace or delete a file, and try again for a moment while that is denied."""
    for seconds in SECONDS_BETWEEN_TRIES:
        with contextlib.suppress(PermissionError):
            operation(*arguments)
            return
        time.sleep(seconds)
    operation(*arguments)


def remove_drafts(folder: str) -> None:
    """Delete the unfinished files that a killed writer left anywhere in a folder."""
    for parent, _, names in os.walk(folder):
        for name in filter(_is_draft, names):
            with contextlib.suppress(FileNotFoundError):
                os.unlink(os.path.join(parent, name))


def _is_draft(name: str) -> bool:
    return _ZARR_DRAFT_NAME.fullmatch(name) is not None


def _entries(location: str) -> list[str]:
    """Return the paths of what a folder holds, or the path itself if it is a file."""
    files, path = file_system(location)
    try:
        listing = files.ls(path, detail=True)
    except FileNotFoundError:
        return []
    entries = []
    for entry in listing:
        # An object store may list the empty object that marks the folder itself.
        is_folder_marker = entry["name"].rstrip("/") == path and not files.isfile(path)
        if not is_folder_marker:
            entries.append(entry["name"])
    return entries


def local_stamp(path: str) -> tuple[int, int] | None:
    """Return a file's *stamp*, its size and time of change, or None if the file is missing.

    Comparing two stamps shows whether a file was written in between, without reading it.
    """
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns


def remote_stamp(info: Mapping[str, Any]) -> tuple[int | None, str]:
    """Return a remote file's size and its ETag or time, from what fsspec's `info` says of it."""
    size = info.get("size")
    for key in _REVISION_KEYS:
        if info.get(key):
            return size, str(info[key])
    return size, ""


@contextlib.contextmanager
def full_disk_named(location: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        message = f"The disk that holds {location} is full, or over its quota. {remedy}"
        raise OSError(error.errno, message) from error
