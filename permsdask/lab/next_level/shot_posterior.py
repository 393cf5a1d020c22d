"""The posterior of curves after the shots of a sensitivity test, even if there are none yet."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from permsdask.analysis.estimate import estimate
from permsdask.checks.doubts import EvidenceWarning
from permsdask.data.responses import Responses
from permsdask.engine.identity import describe
from permsdask.lab.assay import Assay
from permsdask.lab.next_level import quadrature
from permsdask.models import DirichletProcess, Regression
from permsdask.models.covariates import CovariateModel
from permsdask.results.posterior_curves import Curves, Part
from permsdask.support.arrays import Floats
from permsdask.support.remedies import option

# Where a model's curves are looked at, as positions: finely over the guess, and far beyond it.
_GRID = 0.5 * np.sinh(np.linspace(-3, 3, 193))
_SE, _MOST_DRAWS, _PRIOR_DRAWS = 0.04, 10**6, 4096
_FARTHEST = 10_000  # In ranges. The quadrature ends at about three times this.


class Found(NamedTuple):
    curves: Curves
    priors: dict[str, str]
    grid: Floats | None = None
    """The levels at which each draw's curve is known as a whole, if it has no formula."""
    warnings: tuple[str, ...] = ()
    seed: int | None = None


def of_sigmoids(shots: Responses | None, scale: Assay, chance: float) -> Found:
    """Probit, logit and cloglog at even odds, with a prior that the guess alone sets."""
    counts = np.empty((3, 0))
    if shots is not None and shots.t is not None:
        levels, cell = np.unique(shots.t, return_inverse=True)
        responses, trials = (np.bincount(cell, c) for c in (shots.successes, shots.trials))
        counts = np.array([scale.positions(levels), responses, trials - responses])
        if not chance and counts[1, np.isinf(counts[0])].any():
            raise ValueError(
                "A shot at level 0 responded, which a curve in the log of the level rules out. "
                f"If some respond without a dose, give their rate, as {option('chance', 0.05)}."
            )
    parts = quadrature.posterior(quadrature.Shots(counts[0], counts[1], counts[2], chance))
    distance = sum(part.weights @ np.abs(part.params["mu"][:, 0]) for part in parts)
    if distance > _FARTHEST * sum(part.weights.sum() for part in parts):
        raise ValueError(
            f"The shots put the median over {_FARTHEST:,} ranges from your guess, which is too far "
            "to follow. Give the range in the units of the table's levels."
        )
    digits = 4 + int(np.log10(max(abs(scale.middle) / scale.span, 1)))
    x = "ln(level)" if scale.is_log else "level"
    floor = f"{chance:g} + {1 - chance:g} " if chance else ""
    priors = {
        "curve": f"{floor}F(({x} - mu) / sigma)",
        "F": "probit, logit or cloglog at even odds, with median 0 and sd 1",
        "mu": f"t with 2 degrees of freedom, centre {scale.middle:.{digits}g} and scale "
        f"{quadrature.MEDIAN_SCALE * scale.span:.4g}",
        "sigma": f"log-normal with median {quadrature.SD_MEDIAN * scale.span:.4g} and log sd "
        f"{quadrature.LOG_SD_SD:g}",
    }
    return Found(Curves(parts, scale), priors)


def of_model(model: Any, shots: Responses | None, scale: Assay, seed: int | None) -> Found:
    """As `estimate(adapt=True)` finds it."""
    grid, priors = scale.levels_at(_GRID), {"model": describe(model)}
    if isinstance(model, Regression):
        return _of_regression(model, shots, scale, seed)._replace(grid=grid)
    if isinstance(model, CovariateModel):
        raise ValueError(
            f"{type(model).__name__} gives no doses, since its curve may rise and fall. Use a "
            "model of the tolerances, such as DirichletProcess."
        )
    # Shots that cannot fail say nothing, so they stand for none.
    data = shots or Responses.grouped([np.inf], [2], [2])
    if isinstance(model, DirichletProcess):  # It draws whole curves only at its data's levels.
        counts = (np.append(some, 0 * grid) for some in (data.successes, data.trials))
        data = Responses.grouped(np.append(data.t, grid), *counts)  # type: ignore[arg-type]
    return _estimated(model, data, priors, seed)._replace(grid=grid)


def check_floor(found: Found, chance: float) -> None:
    """Without the floor, lucky guesses would be taken for responses to the level."""
    if not chance or found.grid is None:
        return
    if found.curves.resampled(256).probability(found.grid[:1]).mean() < chance / 2:
        raise ValueError(
            f"This model's curves fall below {option('chance', chance)}, which adds a floor "
            "only to the default curves. Leave the model out, or use one with that floor."
        )


def _estimated(model: Any, data: Responses, priors: dict[str, str], seed: int | None) -> Found:
    # Doubts about doses are the normal state of a young test, and the advice has its own notes.
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        found = estimate(model, data, seed=seed, adapt=True, target_se=_SE, samples=_MOST_DRAWS)
        if found.samples < _PRIOR_DRAWS:  # Enough for the evidence, but not for the doses.
            found = estimate(model, data, seed=found.seed, adapt=True, samples=_PRIOR_DRAWS)
    if not found.nonzero:
        raise ValueError(
            "The model rules these shots out, or all but so: none of its draws could give them. "
            "Check that a response means a tolerance at or below the level, or widen its prior."
        )
    posterior = found.posterior
    # A curve from a draw's own values would have only as many as there are shots.
    if posterior.curve and posterior.curve.is_approximate:
        raise ValueError(
            "This model gives no curve by which to choose a level. Draw its parameters from rng, "
            "and then independent values. For an urn, use models.DirichletProcess."
        )
    return Found(posterior.unwarned().curves(), priors, None, posterior.faults, found.seed)


def _of_regression(
    model: Regression, shots: Responses | None, scale: Assay, seed: int | None
) -> Found:
    """Its prior is cut to the curves that rise, which a sensitivity test takes for granted."""
    _check_regression(model, shots, scale)
    priors = {"model": f"{model}, given that the curve rises"}
    if shots is None or shots.t is None:
        params = dict(model(np.random.default_rng(seed or 0), _PRIOR_DRAWS, 1).params or {})
        found = Found(Curves((Part(model, params, np.ones(_PRIOR_DRAWS)),)), priors, seed=seed or 0)
    else:
        found = _estimated(model.on(shots.t[:, np.newaxis]), shots, priors, seed)
    (part,) = found.curves.parts
    if (rises := part.params["coef"][:, -1] > 0).any():
        part.weights = part.weights * rises
    return found


def _check_regression(model: Any, shots: Responses | None, scale: Assay) -> None:
    """Its covariate is taken to be the level, so one that was made from the shots must be that."""
    x, guess = model.covariates.ravel(), scale.levels_at(np.array([-0.5, 0.5]))
    tested = guess if shots is None or shots.t is None else shots.t
    matches = [np.allclose(x, levels) for levels in (guess, tested) if len(levels) == len(x)]
    if model.covariates.shape[1] != 1 or (len(x) == len(tested) and shots and not any(matches)):
        raise ValueError(
            "A regression can choose a level only if the level itself is its one covariate. "
            f"For curves in the log of the level, leave the model out and give "
            f"{option('log_level', True)}."
        )
