"""Every name that outlives a release, with the place where it is found today.

A name on the left never changes, and its home on the right may. These tables belong to the
package's façade: they alone know all its folders, and a home is imported only when it is asked for.
"""

import functools
import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# What `from permsdask import ...` offers, and the module of each.
PUBLIC = {
    "Changepoint": "changepoints.result",
    "Draws": "data.draws",
    "Evidence": "results.evidence",
    "EvidenceWarning": "checks.doubts",
    "Fit": "lab.fit.result",
    "Fits": "lab.fit.fits",
    "Responses": "data.responses",
    "Segmentation": "changepoints.segmentation",
    "TableWarning": "lab.tables.read",
    "changepoint": "changepoints.changepoint",
    "combine": "analysis.combine",
    "compare": "analysis.compare",
    "effective_dose_averaged": "analysis.averaged_dose",
    "estimate": "analysis.estimate",
    "estimate_many": "studies.estimate_many",
    "estimate_or_adapt": "analysis.estimate_or_adapt",
    "fit": "lab.fit.fit",
    "load": "stores.formats.saved_results",
    "local_cluster": "engine.cluster",
    "log_likelihood": "analysis.log_likelihood",
    "log_perms": "analysis.log_perms",
    "performance": "studies.performance",
    "next_level": "lab.next_level.next_level",
    "predict_averaged": "analysis.compare",
    "read_table": "lab.tables.read",
    "read_tables": "lab.tables.read",
    "save_draws": "analysis.save_draws",
    "segment": "changepoints.segment",
    "simulation_study": "studies.simulation_study",
    "study": "studies.study",
}

# The classes that files hold. These names, and the classes' fields, are part of the formats.
STORED = {
    # Checkpoints
    "Tally": "reductions.tree.Tally",
    "Partial": "reductions.partial.Partial",
    "Reservoir": "reductions.reservoir.Reservoir",
    "ScanPartial": "changepoints.scan.ScanPartial",
    "SegmentsPartial": "changepoints.histories.SegmentsPartial",
    "ManyPartial": "studies.many_reduction.ManyPartial",
    "IslandPartial": "reductions.islands.IslandPartial",
    "Layout": "simulators.replay.Layout",
    "SamplingPlan": "sampling.plan.SamplingPlan",
    "FrozenNoise": "simulators.frozen.FrozenNoise",
    "Emulator": "sampling.emulator.Emulator",
    "Step": "sampling.pilot.Step",
    "Moves": "sampling.moves.Tuning",
    "Findings": "analysis.compat.Findings",
    **dict.fromkeys(
        ("Search", "Pilot", "Population", "Stage", "Tuning"), "analysis.compat.Dropped"
    ),
    "Bump": "sampling.mixture.Component",
    # Saved results
    "evidence": "results.evidence.Evidence",
    "changepoint": "changepoints.result.Changepoint",
    "segmentation": "changepoints.segmentation.Segmentation",
    "responses": "data.responses.Responses",
    "posterior": "results.posterior.Posterior",
    "provenance": "results.provenance.Provenance",
    "bootstrap curve": "results.bootstrap_curve.BootstrapCurve",
    "simulated curve": "results.simulated_curve.SimulatedCurve",
    "choice curve": "models.choice_curve.ChoiceCurve",
    "curve table": "results.tabulated_curve.CurveTable",
    "curve in levels": "results.curve_formula.Curve",
    "curve in covariates": "models.covariates.CovariateModel",
    "distribution": "models.notation.Named",
    "dirichlet": "models.dirichlet.DirichletProcess",
    "pyramid": "models.pyramid.QuantilePyramid",
    "rate": "models.rate.Rate",
    "fixed": "models.fixed.Fixed",
    "location and scale": "models.location_scale.LocationScale",
    "regression": "models.regression.Regression",
    "standardized regression": "models.regression.StandardizedRegression",
    "gaussian process": "models.gaussian_process.GaussianProcess",
    "squared exponential": "models.gaussian_process.SquaredExponential",
    "averaged fit": "lab.fit.result.Fit",
    "fits": "lab.fit.fits.Fits",
    "candidate": "lab.fit.assay_fit.Row",
    "averaged curves": "results.posterior_curves.Curves",
    "curve draws": "results.posterior_curves.Part",
    "sigmoid": "lab.sigmoid.Sigmoid",
    "assay": "lab.assay.Assay",
    "fit": "lab.fit.compat.FirstFit",
    "formula draws": "lab.fit.compat.FormulaDraws",
    "tabulated draws": "lab.fit.compat.TabulatedDraws",
}

# Where the pickles of earlier releases look for a class or a function.
PICKLED = {
    "analysis.changepoint.Changepoint": "changepoints.result.Changepoint",
    "analysis.changepoint.changepoint": "changepoints.changepoint.changepoint",
    "analysis.estimate_many.estimate_many": "studies.estimate_many.estimate_many",
    "analysis.fit.fit": "lab.fit.fit.fit",
    "analysis.fitting.averaging.Row": "lab.fit.assay_fit.Row",
    "analysis.fitting.curves.Curves": "results.posterior_curves.Curves",
    "analysis.fitting.result.Fit": "lab.fit.compat.FirstFit",
    "analysis.next_level.next_level": "lab.next_level.next_level.next_level",
    "analysis.performance.performance": "studies.performance.performance",
    "analysis.simulation_study.simulation_study": "studies.simulation_study.simulation_study",
    "analysis.study.study": "studies.study.study",
    "data.assay.Assay": "lab.assay.Assay",
    "models.assay.Assay": "lab.assay.Assay",
    "models.curve_draws.FormulaDraws": "lab.fit.compat.FormulaDraws",
    "models.curve_draws.TabulatedDraws": "lab.fit.compat.TabulatedDraws",
    "results.advice.Advice": "lab.next_level.advice.Advice",
    "results.changepoint.Changepoint": "changepoints.result.Changepoint",
    "results.fit.Fit": "lab.fit.result.Fit",
    "results.fit.Row": "lab.fit.assay_fit.Row",
    "results.fits.Fits": "lab.fit.fits.Fits",
    "results.sigmoid.Sigmoid": "lab.sigmoid.Sigmoid",
    "stores.saved_results.load": "stores.formats.saved_results.load",
    "tables.grid.TableWarning": "lab.tables.grid.TableWarning",
    "tables.read.Tables": "lab.tables.read.Tables",
    "tables.read.read_table": "lab.tables.read.read_table",
    "tables.read.read_tables": "lab.tables.read.read_tables",
    "views.plot_fit.fit": "lab.fit.plot.fit",
    "views.plot_shots.shots": "lab.next_level.plot.shots",
    "weights.change.Changepoint": "changepoints.result.Changepoint",
    "weights.copies.Copies": "reductions.copies.Copies",
    "weights.curve.Curve": "results.curve_formula.Curve",
    "weights.curve_table.CurveTable": "results.tabulated_curve.CurveTable",
    "weights.diagnostics.EvidenceWarning": "checks.doubts.EvidenceWarning",
    "weights.evidence.Evidence": "results.evidence.Evidence",
    "weights.parameters.Kept": "results.parameters.Kept",
    "weights.partial.Partial": "reductions.partial.Partial",
    "weights.posterior.EffectiveDose": "results.posterior.EffectiveDose",
    "weights.posterior.Posterior": "results.posterior.Posterior",
    "weights.reservoir.Reservoir": "reductions.reservoir.Reservoir",
    "weights.stretches.Stretches": "reductions.batch_means.BatchMeans",
}

_STORED_NAMES = {f"permsdask.{home}": name for name, home in STORED.items()}


def found_at(home: str) -> Any:
    module, _, attribute = home.rpartition(".")
    return getattr(importlib.import_module(f"permsdask.{module}"), attribute)


def name_of(kind: type) -> str | None:
    """None for a class that is not stored."""
    return _STORED_NAMES.get(f"{kind.__module__}.{kind.__qualname__}")


@functools.cache
def class_named(name: str) -> Any:
    return found_at(STORED[name])


class FormerModules:
    """An import hook that stands in for the modules which `PICKLED` names.

    It comes last, so it is asked only for modules that no longer exist.
    """

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if any(f"permsdask.{former}".startswith(f"{name}.") for former in PICKLED):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> Any:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for former, home in PICKLED.items():
            place, _, attribute = f"permsdask.{former}".rpartition(".")
            if place == module.__name__:
                setattr(module, attribute, found_at(home))
