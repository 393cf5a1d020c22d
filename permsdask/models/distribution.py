"""One face for SciPy's two kinds of distribution: `stats.norm(0, 1)` and `stats.Normal()`."""

import copyreg
import sys
from typing import Any

import numpy as np
from scipy import special

from permsdask.models.notation import Named, is_frozen
from permsdask.support.arrays import Floats
from permsdask.support.digest import digest


class Distribution:
    def __init__(self, given: Any, name: str, *, scalar: bool = True) -> None:
        mend_pickling()
        self._given = given
        self._classic = hasattr(given, "rvs")
        if not (self._classic or (hasattr(given, "sample") and hasattr(given, "icdf"))):
            raise TypeError(
                f"{name} must be a SciPy distribution, such as scipy.stats.norm(0, 1), "
                f"not {type(given).__name__}."
            )
        self.has_quantiles = hasattr(given, "ppf" if self._classic else "icdf")
        self.shape: tuple[int, ...] = ()
        if self.has_quantiles:
            try:
                with np.errstate(invalid="ignore"):
                    median = self.quantile(np.array(0.5))
            except TypeError as error:
                raise TypeError(f"{name} lacks its parameters, as in stats.beta(2, 3).") from error
            if not np.isfinite(median).all():
                raise ValueError(f"{name} is {self}, whose parameters are out of range.")
            self.shape = median.shape
        if scalar and (self.shape or not self.has_quantiles):
            raise ValueError(f"{name} must be the distribution of a single number.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _restore_normals(self._given)

    def sample(self, rng: np.random.Generator, *size: int) -> Floats:
        if not self._classic:
            return np.asarray(self._given.sample(size, rng=rng))
        return np.asarray(self._given.rvs(size=(*size, *self.shape), random_state=rng))

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(self._given.cdf(x))

    def survival(self, x: Floats) -> Floats:
        return np.asarray(self._given.sf(x) if self._classic else self._given.ccdf(x))

    def quantile(self, p: Floats) -> Floats:
        return np.asarray(self._given.ppf(p) if self._classic else self._given.icdf(p))

    def from_normal(self, u: Floats) -> Floats:
        """The quantile at Phi(u), accurate in both tails."""
        tail = np.maximum(special.ndtr(-np.abs(u)), 1e-300)
        upper = self._given.isf(tail) if self._classic else self._given.iccdf(tail)
        return np.where(u < 0, self.quantile(tail), upper)

    def named(self) -> Named | None:
        return Named.of(self._given)

    def identity(self) -> str:
        """Made of quantiles, so that every way of writing one distribution agrees."""
        points = self.quantile((np.arange(199) + 0.5) / 199)
        values = np.concatenate((points - points[77], points, self.cdf(points).round(9)))
        return digest(*(f"{value + 0.0:.7e}" for value in np.delete(values, 199 + 99)))

    def __repr__(self) -> str:
        if not is_frozen(self._given):
            return str(getattr(self._given, "name", None) or self._given)
        arguments = [*self._given.args, *(f"{k}={v}" for k, v in self._given.kwds.items())]
        return f"{self._given.dist.name}({', '.join(map(str, arguments))})"


def mend_pickling() -> None:
    """Pickle calls `Normal.__new__` with no arguments, which makes SciPy give the standard normal.

    So register a way round it, which also serves inside closures, mixtures and Dask graphs.
    """
    normal = getattr(sys.modules.get("scipy.stats"), "Normal", None)
    kinds = [normal] if normal else []
    for kind in kinds:
        kinds += kind.__subclasses__()
        if type(kind.__new__(kind)) is not kind:
            copyreg.pickle(kind, _reduce)


def _reduce(distribution: Any) -> tuple[Any, ...]:
    return _blank, (type(distribution),), vars(distribution)


def _blank(kind: type) -> Any:
    """Pickles name this function, so it must keep its place."""
    mend_pickling()  # A Dask scheduler pickles again what it has loaded.
    return object.__new__(kind)


def _restore_normals(part: Any) -> None:
    """Release 0.1.0 pickled without the mend, but the parameters are still there.

    SciPy keeps parameters and inner distributions under private names, so look under every name.
    """
    if isinstance(part, list | tuple):
        for item in part:
            _restore_normals(item)
    elif type(part).__module__.startswith("scipy.stats") and hasattr(part, "icdf"):
        mend_pickling()
        normal = sys.modules["scipy.stats"].Normal
        members = list(vars(part).values())
        is_standard = type(part) is type(normal.__new__(normal))
        if is_standard and any(isinstance(member, dict) and "mu" in member for member in members):
            part.__class__ = normal
            part.reset_cache()
        _restore_normals(members)
