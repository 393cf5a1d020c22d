"""Inputs that carry labels are matched by them, or refused; never paired by position regardless."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from permsdask.support.arrays import Array


def row_labels(values: Any) -> Array | None:
    """The index of a pandas object."""
    kinds = type(values).__mro__ if hasattr(values, "iloc") else ()
    is_pandas = any(kind.__module__.startswith("pandas") for kind in kinds)
    return np.array(values.index.to_numpy()) if is_pandas else None


def common_rows(labelled: Mapping[str, Array | None]) -> Array | None:
    """The first of these row labels, given that no two have the same ones in another order.

    That is refused rather than aligned, because an index that was reset after sorting looks the
    same as one that never was.
    """
    known = [(name, labels) for name, labels in labelled.items() if labels is not None]
    for place, (first, ours) in enumerate(known):
        for second, theirs in known[place + 1 :]:
            if (a := ours.tolist()) != (b := theirs.tolist()) and Counter(a) == Counter(b):
                raise ValueError(
                    f"{first} and {second} have the same row labels in different orders, so their "
                    "rows could be paired in two ways. To pair them by label, reorder one with "
                    ".loc[other.index]; to pair them by position, pass .to_numpy()."
                )
    return known[0][1] if known else None


def keys_of(values: Any) -> list[Any] | None:
    """The labels of a dict or a Series, unless they only count its entries."""
    is_series = getattr(values, "ndim", None) == 1 and row_labels(values) is not None
    keys = list(values.keys()) if is_series or isinstance(values, Mapping) else []
    return None if keys == list(range(len(keys))) else keys


def in_order(values: Any, names: Sequence[Any], argument: str) -> Any:
    """The entries of a dict or a Series in the order of `names`; anything else as it is."""
    keys = keys_of(values)
    if keys is None and not isinstance(values, Mapping):
        return values if row_labels(values) is None else values.to_numpy()
    if Counter(keys or list(values)) != Counter(names):
        raise ValueError(
            f"{argument} has the labels {keys}, but must have exactly {list(names)}. "
            "Relabel it, or pass a list in that order."
        )
    return [values[name] for name in names]
