"""Where a store is: a folder, or a URL that fsspec knows."""

import contextlib
import errno
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

_REVISIONS = ("ETag", "etag", "generation", "LastModified", "Last-Modified", "mtime", "created")


def is_url(location: str) -> bool:
    return "://" in location


def located(path: Any, what: str = "path") -> str:
    """The URL, or the absolute path, so that a worker in another folder finds it."""
    location = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not location or not isinstance(location, str):
        raise TypeError(f"{what} must be a path or a URL, not {path!r}.")
    if is_url(location):
        return location.rstrip("/")
    flattened = re.match(r"([A-Za-z][\w+]+):[/\\](.*)", location)
    if flattened and not os.path.exists(location):
        raise ValueError(
            f"{what} is {location!r}, which looks like a URL that has been through pathlib and "
            f"lost a slash. Pass a URL as a string, as in '{flattened[1]}://...'."
        )
    return os.path.realpath(os.path.expanduser(location))


def writable(path: Any) -> str:
    """As `located`, but a file:// URL becomes its path, where a rename is atomic."""
    location = located(path)
    return file_system(location)[1] if location.startswith("file://") else location


def file_system(location: str) -> tuple[Any, str]:
    """fsspec's, with nothing remembered from earlier listings; and the path in it."""
    import fsspec

    if not is_url(location):
        return fsspec.filesystem("file"), location
    files, path = fsspec.url_to_fs(location)
    files.invalidate_cache()
    return files, path


def is_vacant(location: str) -> bool:
    """Whether nothing is there, but for what a kill may leave of a store's first file."""
    return all(_is_draft(os.path.basename(entry)) for entry in _entries(location))


def empty(location: str, but: str) -> None:
    if entries := [entry for entry in _entries(location) if os.path.basename(entry) != but]:
        file_system(location)[0].rm(entries, recursive=True)


def remove_drafts(folder: str) -> None:
    """Zarr writes a file under another name first, and a killed writer leaves that behind."""
    for parent, _, names in os.walk(folder):
        for name in filter(_is_draft, names):
            with contextlib.suppress(FileNotFoundError):
                os.unlink(os.path.join(parent, name))


def _is_draft(name: str) -> bool:
    return bool(re.fullmatch(r"\w+\.[0-9a-f]{32}\.partial", name))


def _entries(location: str) -> list[str]:
    files, path = file_system(location)
    try:
        listed = files.ls(path, detail=True)
    except FileNotFoundError:
        return []
    # An object store may list a folder's own marker.
    is_marker = (e["name"].rstrip("/") == path and not files.isfile(path) for e in listed)
    return [entry["name"] for entry, skip in zip(listed, is_marker, strict=True) if not skip]


def local_stamp(path: str) -> tuple[int, int] | None:
    """A file's size and time of change; None if it is missing."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns


def remote_stamp(info: Mapping[str, Any]) -> tuple[int | None, str]:
    """The size, and whatever best tells one writing of a file from another."""
    return info.get("size"), next((str(info[key]) for key in _REVISIONS if info.get(key)), "")


@contextlib.contextmanager
def full_disk_named(location: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        message = f"The disk that holds {location} is full, or over its quota. {remedy}"
        raise OSError(error.errno, message) from error
