"""Find the arrays of draws in a Zarr store, whether `save_draws` or another program wrote it.

docs/reference/formats.md describes the store that `save_draws` writes.
"""

import collections
import os
import re
from collections.abc import Collection, Mapping
from typing import Any
from urllib.parse import quote

import zarr

from permsdask.checks.design import doubts_about_store
from permsdask.checks.doubts import Doubt
from permsdask.stores import zarr_nodes
from permsdask.stores.reading.readers import OpenedSource, Reader
from permsdask.stores.reading.zarr_blocks import name_chunks
from permsdask.stores.reading.zarr_reader import ZarrReader
from permsdask.support.arrays import Floats
from permsdask.support.remedies import call

FORMAT_VERSION = 2
KIND = "permsdask draws"

_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def open_zarr(source: Any, name: str, levels: Floats | None) -> OpenedSource:
    """Open the Zarr array, group, path or URL that was given as the field `name`.

    Only x may be a group, which then supplies the other fields too. `levels` are those of the data,
    to be compared with the ones for which the draws were saved. None skips the comparison.
    """
    node = zarr_nodes.open_path(source, name) if isinstance(source, str | os.PathLike) else source
    if isinstance(node, zarr.Array):
        return OpenedSource(readers={name: ZarrReader(zarr_nodes.refreshed(node, name), name)})
    if name == "x" and node.attrs.get("kind") == KIND:
        if node is source:  # It may have been extended or replaced since it was opened.
            node = zarr_nodes.refreshed_group(node)
        return OpenedSource(
            readers=_open_saved_draws(node),
            doubts=_saved_doubts(node, levels),
            header=node.attrs.asdict(),
        )
    arrays = _arrays_of_foreign_group(node) if name == "x" else {}
    if not arrays:
        raise zarr_nodes.MissingArray(
            f"{name}: {source} is a Zarr group, not an array (its arrays: "
            f"{', '.join(zarr_nodes.arrays_in(node)) or 'none'}). "
            "Give the path of the array itself."
        )
    # This order puts x first, whose chunks set the blocks. Checkpoints depend on the order too.
    fields = sorted(arrays, reverse=True)
    return OpenedSource(readers={field: ZarrReader(arrays[field], field) for field in fields})


def path_in(header: Mapping[str, Any], name: str) -> str:
    """Return the path of a field within a store."""
    return str(header.get("paths", {}).get(name) or _usual_path(name))


def safe_paths(names: Collection[str]) -> dict[str, str]:
    """Return other paths for the fields whose usual ones would not do on every disk.

    Those of macOS and Windows take "K" and "k" for one name, and Windows reserves some names.
    """
    uses = collections.Counter(_usual_path(name).lower() for name in names)
    paths = {}
    for name in names:
        folder, _, parameter = name.partition("/")
        path = _usual_path(name)
        if (path != path.lower() and uses[path.lower()] > 1) or _WINDOWS_DEVICE.fullmatch(
            parameter
        ):
            paths[name] = f"{folder}/" + "".join(f"%{byte:02X}" for byte in parameter.encode())
    return paths


def _usual_path(name: str) -> str:
    """A parameter's name may hold any character, so it is percent-encoded."""
    folder, slash, parameter = name.partition("/")
    # Zarr refuses names of dots alone, and reserves those that begin with two underscores.
    encoded = quote(parameter, safe="").replace(".", "%2E").replace("__", "%5F_")
    return folder + slash + encoded


def _arrays_of_foreign_group(group: Any) -> dict[str, Any]:
    """Return the fields of a group that another program wrote, or none if it has no array x."""
    arrays = {}
    for field in ("x", "t", "log_weight"):
        node = zarr_nodes.member(group, field)
        if isinstance(node, zarr.Array):
            arrays[field] = node
    if "x" not in arrays:
        return {}
    if isinstance(zarr_nodes.member(group, "params"), zarr.Group):
        for parameter, array in zarr_nodes.arrays_in(group, "params").items():
            arrays[f"params/{parameter}"] = array
    return arrays


def _saved_doubts(group: Any, levels: Floats | None) -> tuple[str, ...]:
    """Return the doubts that were saved with the draws, and any about using them for this data."""
    texts = group.attrs.get("doubts", ())
    codes = group.attrs.get("doubt_codes", texts)  # Older stores have no codes.
    about_simulator = tuple(map(Doubt, codes, texts))
    return about_simulator + doubts_about_store(group.attrs.get("levels"), levels)


def _open_saved_draws(group: Any) -> dict[str, Reader]:
    _check_header(group)
    where = group.store_path
    remedy = f"Run {call('save_draws', overwrite=True)} again."
    try:
        shapes = {name: tuple(shape) for name, shape in group.attrs["arrays"].items()}
        arrays = {name: group[path_in(group.attrs, name)] for name in shapes}
        for name, array in arrays.items():
            if array.shape[0] == group.attrs.get("extending"):  # Its writer has all but finished.
                arrays[name] = zarr_nodes.with_rows(array, shapes[name][0])
        readers = {name: ZarrReader(array, name, inspect=False) for name, array in arrays.items()}
    except (LookupError, ValueError, TypeError) as error:
        raise ValueError(f"{where} is corrupted or half-written: {error}. {remedy}") from error
    missing = [key for reader in readers.values() for key in reader.missing_chunks()]
    if missing:
        raise ValueError(f"{where} is half-written: it is missing {name_chunks(missing)}. {remedy}")
    if any(reader.shape != shapes[name] for name, reader in readers.items()):
        raise ValueError(f"{where} is corrupted: an array has the wrong shape. {remedy}")
    return dict(readers)


def check_version(header: Mapping[str, Any], where: Any) -> None:
    version = header.get("format_version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{where} has format version {version}, and this permsdask reads up to "
            f"{FORMAT_VERSION}. Upgrade permsdask."
        )


def _check_header(group: Any) -> None:
    check_version(group.attrs, group.store_path)
    if "unfinished" in group.attrs:
        raise ValueError(
            f"{group.store_path} is half-written. Run {call('save_draws')} again as before, and it "
            "goes on where it stopped."
        )
