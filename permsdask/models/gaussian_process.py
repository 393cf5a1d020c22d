"""Gaussian process classification."""

from collections.abc import Callable
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.data.links import LINKS
from permsdask.data.responses import Responses
from permsdask.models.covariates import CovariateModel
from permsdask.support.arrays import Floats, Params
from permsdask.support.blas import one_blas_thread
from permsdask.support.digest import digest

_MOST_POINTS = 10_000
# Directions with less than this share of the largest variance are rounding error.
_RANK_TOLERANCE = 1e-10


class GaussianProcess(CovariateModel):
    """P(y = 1) = F(f(covariates)), where f is a zero-mean Gaussian process.

    `kernel(a)` and `kernel(a, b)` return covariance matrices, as in scikit-learn. A white-noise
    term is independent between rows, duplicates included. Its parameter "f" is the process at
    each row of the data, without that noise.
    """

    gives_doses = is_checkable = False

    def __init__(self, covariates: Any, kernel: Callable[..., Any], link: str = "logit") -> None:
        super().__init__(covariates, link)
        if not callable(kernel):
            raise TypeError("kernel must be callable, like sklearn.gaussian_process.kernels.RBF().")
        self._kernel = kernel
        self._distinct, first_row, point_of_row = np.unique(
            self.covariates, axis=0, return_index=True, return_inverse=True
        )
        self._point_of_row = point_of_row.ravel()
        if len(self._distinct) > _MOST_POINTS:
            raise ValueError(
                f"covariates has {len(self._distinct):,} distinct points, and the limit is "
                f"{_MOST_POINTS:,}. Round the covariates, or use a subset."
            )
        with one_blas_thread():
            covariance = self._covariance(self._distinct)
            self._digest = digest(covariance.astype(np.float32))
            noise = self._white_noise()
            covariance[np.diag_indices_from(covariance)] -= noise
            self._factor, self._pivots = _factorise(covariance)
        self._noise_sd = np.sqrt(noise)[self._point_of_row]
        self._pivot_rows = first_row[self._pivots]

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        t = f = self._process(rng.standard_normal((size, len(self._pivots))))
        if self._noise_sd.any():
            t = f + self._noise_sd * rng.standard_normal(f.shape)
        return Draws(LINKS[self._link].noise(rng, (size, n)), t=t, params={"f": f})

    def coordinates(self) -> int:
        return len(self._pivots) + len(self._noise_sd) * bool(self._noise_sd.any())

    def log_likelihood(self, u: Floats, data: Responses) -> Floats:
        t = self._process(u)
        if self._noise_sd.any():
            t += self._noise_sd * u[:, len(self._pivots) :]
        return LINKS[self._link].log_likelihood(t, data)

    def parameters(self, rng: np.random.Generator, u: Floats) -> Params:
        return {"f": self._process(u)}

    def _process(self, u: Floats) -> Floats:
        return np.asarray((u[:, : len(self._pivots)] @ self._factor.T)[:, self._point_of_row])

    def __repr__(self) -> str:
        kernel = getattr(self._kernel, "__name__", self._kernel)
        return f"GaussianProcess(kernel={kernel}, link={self._link!r})"

    def record(self) -> dict[str, Any]:
        return super().record() | {"kernel": self._kernel}

    def without_user_code(self) -> CovariateModel:
        is_ours = type(self._kernel) is SquaredExponential
        return self if is_ours else CovariateModel(**super().record())

    def identity(self) -> str:
        return digest("GaussianProcess", self._link, self.covariates, self._digest)

    def _covariance(self, *points: Floats) -> Floats:
        matrix = validate.as_finite(self._kernel(*points), "the kernel's matrix")
        wanted = len(points[0]), len(points[-1])
        if matrix.shape != wanted:
            raise ValueError(f"kernel must return shape {wanted} here, but gave {matrix.shape}.")
        return matrix

    def _white_noise(self) -> Floats:
        """The variance that two rows at one point do not share."""
        parts = []
        for start in range(0, len(self._distinct), 64):
            some = self._distinct[start : start + 64]
            twice = self._covariance(np.vstack((some, some)))
            own = twice.diagonal()[: len(some)]
            unshared = own - twice.diagonal(len(some))
            parts.append(np.where(unshared > _RANK_TOLERANCE * np.abs(own), unshared, 0.0))
        return np.concatenate(parts)

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        """Given f at the pivots, f at a new point is normal."""
        from scipy import linalg  # Slow to import.

        mean, variance = np.zeros((len(params["f"]), 1)), self._covariance(points).diagonal()
        if len(self._pivots):
            triangle = self._factor[self._pivots]
            cross = self._covariance(self._distinct[self._pivots], points)
            loadings = linalg.solve_triangular(triangle, cross, lower=True)
            scores = linalg.solve_triangular(
                triangle, params["f"][:, self._pivot_rows].T, lower=True
            )
            mean, variance = scores.T @ loadings, variance - (loadings**2).sum(axis=0)
        fresh = np.random.default_rng(0).standard_normal((len(mean), 1))
        return LINKS[self._link].cdf(mean + np.sqrt(np.maximum(variance, 0)) * fresh)


class SquaredExponential:
    def __init__(self, amplitude: float, length_scale: Any) -> None:
        self._amplitude = validate.as_number(amplitude, "amplitude", above=0)
        self._scales = validate.as_finite(length_scale, "length_scale")
        validate.refuse_where(self._scales <= 0, "length_scale", "must be above 0.")

    def __repr__(self) -> str:
        scales = tuple(self._scales.tolist())
        return f"SquaredExponential(amplitude={self._amplitude}, length_scale={scales})"

    def record(self) -> dict[str, Any]:
        return {"amplitude": self._amplitude, "length_scale": self._scales}

    def __call__(self, a: Floats, b: Floats | None = None) -> Floats:
        from scipy.spatial.distance import cdist  # Slow to import.

        distances = cdist(a / self._scales, (a if b is None else b) / self._scales, "sqeuclidean")
        return np.asarray(self._amplitude**2 * np.exp(-distances / 2))


def _factorise(covariance: Floats) -> tuple[Floats, Any]:
    """L with L @ L.T = covariance, by pivoted Cholesky, which needs no jitter if it is singular."""
    from scipy import linalg

    scale = float(np.abs(covariance).max())
    triangle, order, rank, _ = linalg.lapack.dpstrf(
        covariance, tol=_RANK_TOLERANCE * scale, lower=1
    )
    factor = np.empty((len(covariance), rank))
    factor[order - 1] = np.tril(triangle[:, :rank])
    probes = np.random.default_rng(0).standard_normal((len(covariance), 3))
    error = np.abs(covariance @ probes - factor @ (factor.T @ probes)).max()
    if error > 1e-6 * scale * np.sqrt(len(covariance)):
        raise ValueError(
            "The kernel's matrix is not symmetric and positive semi-definite, so it is no "
            "covariance. Check the kernel and its parameters."
        )
    return factor, order[:rank] - 1
