"""Marginal likelihoods for binary response data, by permutation counting.

The names here are the public interface, with the modules `models`, `perms` and `plots`.
They load on first use, so that importing the package is instant.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from permsdask._names import PUBLIC as _PUBLIC
from permsdask._names import FormerModules as _FormerModules
from permsdask._version import __version__ as __version__

if TYPE_CHECKING:
    from permsdask import models as models
    from permsdask import perms as perms
    from permsdask import plots as plots
    from permsdask.analysis.averaged_dose import effective_dose_averaged as effective_dose_averaged
    from permsdask.analysis.combine import combine as combine
    from permsdask.analysis.compare import compare as compare
    from permsdask.analysis.compare import predict_averaged as predict_averaged
    from permsdask.analysis.estimate import estimate as estimate
    from permsdask.analysis.estimate_or_adapt import estimate_or_adapt as estimate_or_adapt
    from permsdask.analysis.log_likelihood import log_likelihood as log_likelihood
    from permsdask.analysis.log_perms import log_perms as log_perms
    from permsdask.analysis.save_draws import save_draws as save_draws
    from permsdask.changepoints.changepoint import changepoint as changepoint
    from permsdask.changepoints.result import Changepoint as Changepoint
    from permsdask.changepoints.segment import segment as segment
    from permsdask.changepoints.segmentation import Segmentation as Segmentation
    from permsdask.checks.doubts import EvidenceWarning as EvidenceWarning
    from permsdask.data.draws import Draws as Draws
    from permsdask.data.responses import Responses as Responses
    from permsdask.engine.cluster import local_cluster as local_cluster
    from permsdask.lab.fit.fit import fit as fit
    from permsdask.lab.fit.fits import Fits as Fits
    from permsdask.lab.fit.result import Fit as Fit
    from permsdask.lab.next_level.next_level import next_level as next_level
    from permsdask.lab.tables.read import TableWarning as TableWarning
    from permsdask.lab.tables.read import read_table as read_table
    from permsdask.lab.tables.read import read_tables as read_tables
    from permsdask.results.evidence import Evidence as Evidence
    from permsdask.stores.formats.saved_results import load as load
    from permsdask.studies.estimate_many import estimate_many as estimate_many
    from permsdask.studies.performance import performance as performance
    from permsdask.studies.simulation_study import simulation_study as simulation_study
    from permsdask.studies.study import study as study

__all__ = [*_PUBLIC, "__version__", "models", "perms", "plots"]


def __getattr__(name: str) -> Any:
    if name in _PUBLIC:
        return getattr(importlib.import_module(f"permsdask.{_PUBLIC[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"permsdask.{name}")
    raise AttributeError(f"module 'permsdask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


sys.meta_path.append(_FormerModules())
