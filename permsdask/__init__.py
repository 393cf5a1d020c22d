"""Marginal likelihoods for binary response data, by permutation counting.

The names here are the public interface, with the modules `models`, `perms` and `plots`.
They load on first use, so that importing the package is instant.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from permsdask._version import __version__
from permsdask.stores.compat import FormerModules

if TYPE_CHECKING:
    from permsdask import models, perms, plots
    from permsdask.analysis.changepoint import changepoint
    from permsdask.analysis.compare import compare, predict_averaged
    from permsdask.analysis.estimate import estimate
    from permsdask.analysis.estimate_or_adapt import estimate_or_adapt
    from permsdask.analysis.fit import fit
    from permsdask.analysis.log_perms import log_perms
    from permsdask.analysis.save_draws import save_draws
    from permsdask.analysis.study import study
    from permsdask.checks.doubts import EvidenceWarning
    from permsdask.data.draws import Draws
    from permsdask.data.responses import Responses
    from permsdask.engine.cluster import local_cluster
    from permsdask.results.changepoint import Changepoint
    from permsdask.results.evidence import Evidence
    from permsdask.results.fit import Fit
    from permsdask.stores.saved_results import load
    from permsdask.tables.read import TableWarning, read_table

__all__ = [
    "Changepoint",
    "Draws",
    "Evidence",
    "EvidenceWarning",
    "Fit",
    "Responses",
    "TableWarning",
    "__version__",
    "changepoint",
    "compare",
    "estimate",
    "estimate_or_adapt",
    "fit",
    "load",
    "local_cluster",
    "log_perms",
    "models",
    "perms",
    "plots",
    "predict_averaged",
    "read_table",
    "save_draws",
    "study",
]

_HOMES = {
    "Changepoint": "results.changepoint",
    "Draws": "data.draws",
    "Evidence": "results.evidence",
    "EvidenceWarning": "checks.doubts",
    "Fit": "results.fit",
    "Responses": "data.responses",
    "TableWarning": "tables.read",
    "changepoint": "analysis.changepoint",
    "compare": "analysis.compare",
    "estimate": "analysis.estimate",
    "estimate_or_adapt": "analysis.estimate_or_adapt",
    "fit": "analysis.fit",
    "load": "stores.saved_results",
    "local_cluster": "engine.cluster",
    "log_perms": "analysis.log_perms",
    "predict_averaged": "analysis.compare",
    "read_table": "tables.read",
    "save_draws": "analysis.save_draws",
    "study": "analysis.study",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"permsdask.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"permsdask.{name}")
    raise AttributeError(f"module 'permsdask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


sys.meta_path.append(FormerModules())
