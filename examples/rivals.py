"""Estimators of log ML that need a likelihood. Each ends with the arguments (draws, seed)."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from permsdask import Responses

_ROWS_AT_ONCE = 500  # Few enough to stay in cache, so that the rivals run at their best.
_CHAINS = 50
_STEP_SD = 0.7  # The paper's choice for Iris.


class Logistic:
    """Logistic regression with an intercept and N(0, 1) priors."""

    def __init__(self, covariates: np.ndarray, y: np.ndarray) -> None:
        design = np.column_stack((np.ones(len(y)), covariates))
        self._signed = design * np.where(y, 1, -1)[:, np.newaxis]
        self._width = design.shape[1]

    def log_likelihood(self, coef: np.ndarray) -> np.ndarray:
        parts = np.split(coef, range(_ROWS_AT_ONCE, len(coef), _ROWS_AT_ONCE))
        return -np.concatenate([np.log1p(np.exp(-c @ self._signed.T)).sum(axis=1) for c in parts])

    def naive(self, draws: int, seed: int) -> float:
        """The mean likelihood under the prior."""
        coef = np.random.default_rng(seed).standard_normal((draws, self._width))
        return _log_mean(self.log_likelihood(coef))

    def bridge(self, draws: int, seed: int) -> float:
        """The geometric bridge between the prior and random-walk Metropolis draws."""
        rng = np.random.default_rng(seed)
        prior = rng.standard_normal((draws, self._width))
        at_prior = self.log_likelihood(prior)
        # Many chains vectorise, and starting near the posterior keeps their burn-in short.
        start = rng.choice(draws, _CHAINS, p=special.softmax(at_prior))
        coef, current = prior[start], at_prior[start]
        at_posterior = np.empty((max(draws // _CHAINS, 1), _CHAINS))
        for row in at_posterior:
            moved = coef + _STEP_SD * rng.standard_normal(coef.shape)
            proposed = self.log_likelihood(moved)
            log_ratio = proposed - current + (coef**2 - moved**2).sum(axis=1) / 2
            accept = -rng.standard_exponential(_CHAINS) < log_ratio
            coef[accept], current[accept] = moved[accept], proposed[accept]
            row[:] = current
        return _log_mean(at_prior / 2) - _log_mean(-at_posterior[len(at_posterior) // 10 :] / 2)

    def importance(self, draws: int, seed: int) -> float:
        """Importance sampling from a t distribution fitted at the posterior mode."""

        def log_joint(coef: np.ndarray) -> np.ndarray:
            log_prior = -((coef**2).sum(axis=1) + self._width * np.log(2 * np.pi)) / 2
            return self.log_likelihood(coef) + log_prior

        mode = optimize.minimize(lambda c: -log_joint(c[np.newaxis])[0], np.zeros(self._width)).x
        p = special.expit(self._signed @ mode)
        precision = (self._signed.T * p * (1 - p)) @ self._signed + np.eye(self._width)
        proposal = stats.multivariate_t(mode, np.linalg.inv(precision), df=8, seed=seed)
        coef = proposal.rvs(draws).reshape(draws, self._width)
        return _log_mean(log_joint(coef) - proposal.logpdf(coef))


class Dirichlet:
    """A table with rising levels, under a Dirichlet process with alpha = 1 and base N(0, 1)."""

    def __init__(self, data: Responses) -> None:
        self._data = data
        self._base_cdf = special.ndtr(data.levels)
        self._cells = len(data.levels) + 1

    def stick_breaking(self, sticks: int, draws: int, seed: int) -> float:
        """The mean likelihood of processes cut off after so many atoms."""

        def masses(rng: np.random.Generator, rows: int) -> np.ndarray:
            left = np.cumprod(rng.random((rows, sticks)), axis=1)
            weights = -np.diff(left, axis=1, prepend=1)
            cell = np.searchsorted(self._base_cdf, rng.random((rows, sticks)))
            cell += self._cells * np.arange(rows)[:, np.newaxis]
            return np.bincount(cell.ravel(), weights.ravel(), rows * self._cells).reshape(rows, -1)

        return self._mean_likelihood(masses, draws, seed)

    def cell_masses(self, draws: int, seed: int) -> float:
        """The same with no cut-off: the masses between the levels are Dirichlet distributed."""
        shapes = np.diff(self._base_cdf, prepend=0, append=1)
        return self._mean_likelihood(lambda rng, rows: rng.dirichlet(shapes, rows), draws, seed)

    def _mean_likelihood(self, masses: Callable[..., np.ndarray], draws: int, seed: int) -> float:
        rng, data, parts = np.random.default_rng(seed), self._data, []
        for start in range(0, draws, _ROWS_AT_ONCE):
            cdf = np.cumsum(masses(rng, min(_ROWS_AT_ONCE, draws - start))[:, :-1], axis=1)
            cdf = cdf.clip(1e-300, 1 - 1e-16)  # Keeps the logs finite.
            parts.append(
                np.log(cdf) @ data.successes + np.log1p(-cdf) @ (data.trials - data.successes)
            )
        log_binomials = np.log(special.comb(data.trials, data.successes)).sum()
        return _log_mean(np.concatenate(parts)) + log_binomials


def _log_mean(logs: np.ndarray) -> float:
    return float(special.logsumexp(logs) - np.log(logs.size))
