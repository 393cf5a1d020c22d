"""Thresholds that come with the draws replace the data's levels, so they must be made for them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from permsdask.checks.doubts import Doubt
from permsdask.data.responses import Responses
from permsdask.support.arrays import Floats

# Fewer levels fit some scale whatever they are. The share of the range allows for rounding.
_FEWEST_LEVELS, _TOLERANCE = 4, 0.02
_IF_MEANT = "If that is meant, leave the levels out of the data, by giving None for them."


def doubts_about_store(made_for: Any, levels: Floats | None) -> tuple[str, ...]:
    """`made_for` is what the store has recorded, if anything."""
    if made_for is None or levels is None or np.shape(made_for) != levels.shape:
        return ()
    if np.allclose(
        made_for, np.nan_to_num(levels), rtol=1e-5, atol=1e-9 * np.median(np.abs(made_for))
    ):
        return ()
    text = (
        f"The stored draws bring thresholds that were made for the levels {_listed(made_for)}, but "
        f"the data have {_listed(levels)}. Save draws for these levels. {_IF_MEANT}"
    )
    return (Doubt("other levels", text),)


def doubts_about_covariate(covariate: Floats, data: Responses) -> tuple[str, ...]:
    """One that ranks the rows as their levels do stands for the level, on some usual scale."""
    if data.t is None or data.covariates is not None or not np.isfinite(data.t).all():
        return ()
    levels, values = np.unique(np.column_stack((data.t, covariate)), axis=0).T
    steps = np.diff(values) * np.diff(levels)
    if not ((steps > 0).all() or (steps < 0).all()):
        return ()
    first = int(levels[0] == 0)  # On a log scale, a control is put wherever its user likes.
    if len(levels) - first < _FEWEST_LEVELS or _is_on_a_usual_scale(levels[first:], values[first:]):
        return ()
    text = (
        f"The model's covariate, {_listed(covariate)}, seems made for other levels than the data's "
        f"{_listed(data.t)}: it is no power, log or exponential of them. Build the model from "
        f"these levels. {_IF_MEANT}"
    )
    return (Doubt("other levels", text),)


def _is_on_a_usual_scale(levels: Floats, values: Floats) -> bool:
    some = np.unique(np.linspace(0, len(levels) - 1, 50).astype(int))
    values = values[some] - values[some].mean()
    for scales in _usual_scales(levels[some]):
        curves = np.atleast_2d(scales - scales.mean(axis=-1, keepdims=True))
        slopes = (curves * values).sum(axis=1) / (curves**2).sum(axis=1)
        misses = np.abs(slopes[:, np.newaxis] * curves - values).max(axis=1)
        if misses.min() <= _TOLERANCE * np.ptp(values):
            return True
    return False


def _usual_scales(levels: Floats) -> Iterator[Floats]:
    yield (u := (levels - levels[0]) / np.ptp(levels))
    shifted = u + np.geomspace(1e-12, 100, 400)[:, np.newaxis]
    yield np.log(shifted)
    yield from (shifted**power for power in (-1, 1 / 3, 0.5, 2, 3))
    yield np.exp(np.linspace(-30, 30, 400)[:, np.newaxis] * u)
    if levels[0] > 0 and levels[-1] < 1:
        yield np.log(levels / (1 - levels))


def _listed(values: Floats) -> str:
    return (
        f"[{', '.join(f'{value:g}' for value in values[:8])}{', ...' if len(values) > 8 else ''}]"
    )
