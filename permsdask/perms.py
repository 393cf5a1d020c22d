"""A stand-in for the `perms` package: change `import perms` to `from permsdask import perms`.

As there, a permutation number of zero is NaN. `debug` prints one line about the call.
Unlike there, no argument is modified.
"""

import math
import sys
from typing import Any

import numpy as np

from permsdask.analysis.log_perms import log_perms as _log_perms
from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.support.arrays import Floats

__all__ = [
    "get_log_ML",
    "get_log_ML_bioassay",
    "get_log_perms",
    "get_log_perms_bioassay",
    "log_sum_exp",
]


def get_log_perms(
    X: Any, t: Any, y: Any, debug: Any = False, *, parallel: bool = False, num_cores: Any = None
) -> Floats:
    """The log permutation number of each row of X. `t` is a vector, or has a row per draw."""
    per_draw = np.ndim(t) == 2
    data = Responses(None if per_draw else t, y)
    return _count(X, t if per_draw else None, data, debug, parallel, num_cores)


def get_log_perms_bioassay(
    X: Any,
    levels: Any,
    successes: Any,
    trials: Any,
    debug: Any = False,
    *,
    parallel: bool = False,
    num_cores: Any = None,
) -> Floats:
    """As `get_log_perms`, for a table with a row per level."""
    return _count(X, None, Responses.grouped(levels, successes, trials), debug, parallel, num_cores)


def get_log_ML(log_perms: Any, n: Any, debug: Any = False) -> float:
    """The log marginal likelihood of n trials; NaN if every permutation number is zero."""
    return _log_ml(log_perms, -math.lgamma(validate.as_whole(n, "n") + 1), debug)


def get_log_ML_bioassay(log_perms: Any, successes: Any, trials: Any, debug: Any = False) -> float:
    """As `get_log_ML`, with the table's binomial coefficients."""
    return _log_ml(log_perms, Responses.grouped(None, successes, trials).log_factor(), debug)


def log_sum_exp(x: Any) -> float:
    """log(sum(exp(x))) over the entries that are not NaN; NaN if there are none."""
    values = validate.as_floats(x, "x")
    values = values[~np.isnan(values)]
    peak = float(values.max()) if values.size else math.nan
    return peak + math.log(np.exp(values - peak).sum()) if math.isfinite(peak) else peak


def _count(x: Any, t: Any, data: Responses, debug: Any, parallel: bool, cores: Any) -> Floats:
    if np.ndim(x) == 1:
        x = validate.as_array(x, "X")[np.newaxis]
    cores = None if cores is None else validate.as_whole(cores, "num_cores")
    if parallel and np.ndim(x) == 2 and not hasattr(x, "dask"):
        import dask.array

        x = x if hasattr(x, "chunks") else validate.as_array(x, "X")
        x = dask.array.from_array(x, chunks=(256, -1), name=False, asarray=False)
    log_w = _log_perms(Draws(x, t), data)
    if hasattr(log_w, "compute"):
        import dask.threaded

        from permsdask.stores.reading.dask_reader import computed

        (log_w,) = computed([log_w], dask.threaded.get if parallel else None, cores)
    if debug:
        print(f"{np.isfinite(log_w).sum()} of {len(log_w)} draws are non-zero", file=sys.stderr)
    return np.where(log_w > -np.inf, log_w, np.nan)


def _log_ml(log_perms: Any, log_factor: float, debug: Any) -> float:
    values = np.atleast_1d(validate.as_floats(log_perms, "log_perms"))
    if values.ndim != 1 or not len(values):
        raise ValueError(
            f"log_perms must have one entry for each draw, but has shape {values.shape}."
        )
    log_ml = log_sum_exp(values) + log_factor - math.log(len(values))
    if debug:
        print(f"log ML = {log_ml} from {len(values)} draws", file=sys.stderr)
    return log_ml
