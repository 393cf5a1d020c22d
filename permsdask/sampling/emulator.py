"""An emulator of a `Choices` model: a surrogate that has no noise and simulates nothing.

Near the posterior, the log odds at a stimulus are usually a smooth function of the coordinates. So
each stimulus gets a logistic regression, of the second degree, on the answers at some draws. That
pools the answers of all those draws, where a score by shares has only one draw's. It only says
where to simulate, so the evidence is unbiased however well it fits.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from permsdask.models.stimuli import Cells
from permsdask.simulators.replay import runs_of_rows
from permsdask.support.arrays import Array, Floats, Ints

_DRAWS_A_TERM = 8
# A weak normal prior keeps the coefficients finite where all the answers are alike.
_PRIOR_PRECISION = 0.01
_NEWTON_STEPS = 12


def can_be_fitted(u: Floats) -> bool:
    terms = math.comb(u.shape[1] + 2, 2)
    return len(u) >= _DRAWS_A_TERM * terms


@dataclass(frozen=True)
class Emulator:
    """Checkpoints keep it."""

    successes: Array
    trials: Array
    centre: Floats
    whitening: Floats
    """It gives the draws that were fitted, less their centre, a unit covariance."""
    coefficients: Floats
    """Terms x stimuli."""

    @classmethod
    def fitted(cls, cells: Cells, u: Floats, ones: Ints, answers: Ints) -> "Emulator":
        """To counts of draws x stimuli."""
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(u.T)))
        whitening = axes / np.sqrt(variances.clip(1e-24))
        blank = cls(cells.successes, cells.trials, u.mean(axis=0), whitening, np.empty(0))
        return replace(blank, coefficients=_logistic_fits(blank._terms(u), ones, answers))

    @property
    def dimension(self) -> int:
        return len(self.centre)

    def score(self, u: Floats) -> Floats:
        runs = runs_of_rows(len(u), len(self.trials), 2**16)
        return np.concatenate([self.log_likelihoods(u[rows]).sum(axis=1) for rows in runs])

    def log_likelihoods(self, u: Floats) -> Floats:
        """Draws x stimuli."""
        log_odds = self._log_odds(u)
        return np.asarray(self.successes * log_odds - self.trials * np.logaddexp(0, log_odds))

    def errors(self, u: Floats, ones: Ints, answers: Ints) -> Floats:
        """For each draw, an estimate of its score's squared error, from simulated counts.

        At each stimulus, that is the squared slope of the log likelihood in the rate, times the
        squared error of the rate. The counts' own binomial noise is taken out of the latter.
        """
        p = special.expit(self._log_odds(u)).clip(1e-12, 1 - 1e-12)
        slopes = (self.successes - self.trials * p) / (p * (1 - p))
        shares = ones / answers
        squares = (shares - p) ** 2 - shares * (1 - shares) / (answers - 1)
        return np.asarray((slopes**2 * squares).sum(axis=1))

    def _log_odds(self, u: Floats) -> Floats:
        return np.asarray(self._terms(u) @ self.coefficients)

    def _terms(self, u: Floats) -> Floats:
        linear = np.column_stack((np.ones(len(u)), (u - self.centre) @ self.whitening))
        first, second = np.triu_indices(linear.shape[1])
        return np.asarray(linear[:, first] * linear[:, second])


def _logistic_fits(terms: Floats, ones: Ints, answers: Ints) -> Floats:
    """Iteratively reweighted least squares, for all the stimuli at once."""
    size = terms.shape[1]
    products = (terms[:, :, np.newaxis] * terms[:, np.newaxis]).reshape(len(terms), -1)
    log_odds = special.logit((ones + 0.5) / (answers + 1))
    for _ in range(_NEWTON_STEPS):
        p = special.expit(log_odds)
        weights = answers * p * (1 - p)
        information = (weights.T @ products).reshape(-1, size, size)
        information += _PRIOR_PRECISION * np.eye(size)
        pull = (weights * log_odds + ones - answers * p).T @ terms
        coefficients = np.linalg.solve(information, pull[:, :, np.newaxis])[:, :, 0].T
        log_odds = terms @ coefficients
    return coefficients
