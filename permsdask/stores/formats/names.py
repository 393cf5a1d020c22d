"""The names under which classes are stored, so that a class can be renamed or moved.

A name on the left is part of a format and never changes; its home on the right may. Checkpoints and
saved results write the plain names. The dotted ones are where a release's pickles look for a class.
"""

import functools
import importlib
from typing import Any

HOMES = {
    # Checkpoints
    "Tally": "reductions.tree.Tally",
    "Partial": "reductions.partial.Partial",
    "Reservoir": "reductions.reservoir.Reservoir",
    "ScanPartial": "changepoints.scan.ScanPartial",
    "ManyPartial": "studies.many_tables.ManyPartial",
    "IslandPartial": "reductions.islands.IslandPartial",
    "Layout": "simulators.replay.Layout",
    "Search": "sampling.search.Search",
    "Pilot": "sampling.pilot.Pilot",
    "Population": "sampling.path.Population",
    "Findings": "sampling.choice.Findings",
    "Stage": "sampling.tempering.Stage",
    "Tuning": "sampling.moves.Tuning",
    "Bump": "sampling.mixture.Component",
    # Saved results
    "evidence": "results.evidence.Evidence",
    "changepoint": "changepoints.result.Changepoint",
    "responses": "data.responses.Responses",
    "posterior": "results.posterior.Posterior",
    "simulated curve": "results.simulated_curve.SimulatedCurve",
    "curve table": "results.tabulated_curve.CurveTable",
    "curve in levels": "results.curve_formula.Curve",
    "curve in covariates": "models.covariates.CovariateModel",
    "distribution": "models.notation.Named",
    "dirichlet": "models.dirichlet.DirichletProcess",
    "pyramid": "models.pyramid.QuantilePyramid",
    "fixed": "models.fixed.Fixed",
    "location and scale": "models.location_scale.LocationScale",
    "regression": "models.regression.Regression",
    "standardized regression": "models.regression.StandardizedRegression",
    "gaussian process": "models.gaussian_process.GaussianProcess",
    "squared exponential": "models.gaussian_process.SquaredExponential",
    "averaged fit": "lab.fit.result.Fit",
    "fits": "lab.fit.fits.Fits",
    "candidate": "lab.fit.result.Row",
    "averaged curves": "results.posterior_curves.Curves",
    "curve draws": "results.posterior_curves.Part",
    "sigmoid": "lab.sigmoid.Sigmoid",
    "assay": "lab.assay.Assay",
    "fit": "lab.fit.compat.FirstFit",
    "formula draws": "lab.fit.compat.FormulaDraws",
    "tabulated draws": "lab.fit.compat.TabulatedDraws",
    # Pickles
    "permsdask.analysis.fitting.averaging.Row": "lab.fit.result.Row",
    "permsdask.analysis.fitting.curves.Curves": "results.posterior_curves.Curves",
    "permsdask.analysis.fitting.result.Fit": "lab.fit.compat.FirstFit",
    "permsdask.models.curve_draws.FormulaDraws": "lab.fit.compat.FormulaDraws",
    "permsdask.models.curve_draws.TabulatedDraws": "lab.fit.compat.TabulatedDraws",
    "permsdask.models.assay.Assay": "lab.assay.Assay",
    "permsdask.weights.change.Changepoint": "changepoints.result.Changepoint",
    "permsdask.weights.copies.Copies": "reductions.copies.Copies",
    "permsdask.weights.curve.Curve": "results.curve_formula.Curve",
    "permsdask.weights.curve_table.CurveTable": "results.tabulated_curve.CurveTable",
    "permsdask.weights.diagnostics.EvidenceWarning": "checks.doubts.EvidenceWarning",
    "permsdask.weights.evidence.Evidence": "results.evidence.Evidence",
    "permsdask.weights.parameters.Kept": "results.parameters.Kept",
    "permsdask.weights.partial.Partial": "reductions.partial.Partial",
    "permsdask.weights.posterior.EffectiveDose": "results.posterior.EffectiveDose",
    "permsdask.weights.posterior.Posterior": "results.posterior.Posterior",
    "permsdask.weights.reservoir.Reservoir": "reductions.reservoir.Reservoir",
    "permsdask.weights.stretches.Stretches": "reductions.batch_means.BatchMeans",
}
_NAMES = {f"permsdask.{home}": name for name, home in HOMES.items() if "." not in name}


def name_of(kind: type) -> str | None:
    """None for a class that is not stored."""
    return _NAMES.get(f"{kind.__module__}.{kind.__qualname__}")


@functools.cache
def class_named(name: str) -> Any:
    """Its module is imported only now, so that a plain run never loads the samplers."""
    module, _, attribute = HOMES[name].rpartition(".")
    return getattr(importlib.import_module(f"permsdask.{module}"), attribute)
