"""A `Generator` whose random numbers are functions of standard normals that it is given.

The prior of those normals is N(0, I) whatever the simulator, so any simulator's draw can be moved
a little. SciPy's `rvs` calls the same methods, as do `choice` and `multivariate_normal`.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from permsdask.simulators import families
from permsdask.support.arrays import Floats

# An integer from a wider range is a seed, of which no small change exists.
_WIDEST_RANGE = 2**16
_LONGEST_TO_ORDER = 2**18
# Asked for no values, NumPy still refuses the parameters that it would refuse in a plain run.
_JUDGE = np.random.default_rng(0)


class Call(NamedTuple):
    family: str
    shape: tuple[int, ...]

    @property
    def width(self) -> int:
        return math.prod(self.shape)


class Tape(np.random.Generator):
    """`serve` gives a call's normals, or None to leave the call to `spare`.

    What reaches past the methods here, as Numba does, gets the bits of `raw`. With `constant`,
    a parameter that does not differ by draw is the same in every call, so its quantiles are
    tabulated. That shows in a scalar; and with `draws_first`, in an array that lacks that axis.
    """

    def __init__(
        self,
        serve: Callable[[Call], Floats | None],
        spare: np.random.Generator,
        raw: np.random.BitGenerator,
        constant: bool,
        draws_first: bool = False,
    ) -> None:
        super().__init__(raw)
        self._serve, self.spare, self._raw = serve, spare, raw
        self._apply: families.Quantile = _shapeless_by_table
        if constant:
            self._apply = families.by_tables if draws_first else families.by_table
        self._constant, self._state, self._was_opened = constant, raw.state, False
        self.slow_values = 0
        self.is_spent = False
        """Set once `serve` would leave every further call to `spare`, which saves asking it."""

    @property
    def was_bypassed(self) -> bool:
        return self._was_opened or self._raw.state != self._state

    @property
    def bit_generator(self) -> np.random.BitGenerator:
        self._was_opened = True
        return self._raw

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Independent streams have the same law as turns at one stream."""
        return [self] * n_children

    def _normals(self, family: str, shape: tuple[int, ...]) -> Floats:
        z = self._serve(Call(family, shape))
        return self.spare.standard_normal(shape) if z is None else z

    def _from_family(self, name: str, params: dict[str, Any], options: dict[str, Any]) -> Any:
        params = {k: v if np.isscalar(v) else np.asarray(v) for k, v in params.items()}
        out = options.get("out")
        shape = _shape(options.get("size") if out is None else out.shape, *params.values())
        z = self._serve(Call(name, shape))
        if z is None:
            return getattr(self.spare, name)(**params, **options)
        getattr(_JUDGE, name)(**params, size=(0, *shape))
        if name in families.SLOW:
            has_table = self._constant and not any(map(np.ndim, params.values()))
            self.slow_values += z.size * (name in families.WHOLE or not has_table)
        kind = np.int64 if name in families.WHOLE else options.get("dtype", np.float64)
        values = np.asarray(_FAMILIES[name](z, self._apply, **params), dtype=kind)
        if name == "random" and values.dtype == np.float32:
            values = np.minimum(values, np.float32(1 - 2.0**-24))
        if out is not None:
            out[...] = values
            return out
        return values if shape or options.get("size") is not None else values.item()

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        first, last = (0, low) if high is None else (low, high)
        # NumPy drops the fraction of a bound.
        span = np.trunc(np.asarray(last, float)) - np.trunc(np.asarray(first, float)) + endpoint
        if not 0 < span.min(initial=1) <= span.max(initial=1) <= _WIDEST_RANGE:
            return super().integers(low, high, size, dtype, endpoint)
        u = self._apply(families.uniform, self._normals("integers", _shape(size, span)))
        return np.asarray((u * span).astype(np.int64) + np.asarray(first).astype(np.int64)).astype(
            dtype
        )[()]

    def dirichlet(self, alpha: Any, size: Any = None) -> Floats:
        _JUDGE.dirichlet(alpha, 0)
        alpha = np.asarray(alpha, dtype=float)
        if alpha.sum() < 0.1:  # Every gamma variable could underflow.
            return super().dirichlet(alpha, size)
        z = self._normals("dirichlet", (*_shape(size), len(alpha)))
        values = self._apply(families.gamma, z, alpha)
        return np.asarray(values / values.sum(axis=-1, keepdims=True))

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        p = np.array(pvals, dtype=float)
        _JUDGE.multinomial(n, pvals, (0, *_shape(size, n, p[..., 0])))
        p[..., -1] = np.maximum(1 - p[..., :-1].sum(axis=-1), 0)
        rest = np.cumsum(p[..., ::-1], axis=-1)[..., ::-1]
        shares = np.divide(p, rest, out=np.zeros_like(p), where=rest > 0).clip(0, 1)
        z = self._normals("multinomial", (*_shape(size, n, p[..., 0]), p.shape[-1]))
        counts = np.zeros(z.shape, np.int64)
        for j in range(p.shape[-1]):
            counts[..., j] = families.binomial(z[..., j], n - counts.sum(axis=-1), shares[..., j])
        self.slow_values += z.size
        return counts

    def permuted(self, x: Any, *, axis: int | None = None, out: Any = None) -> Any:
        x = np.asarray(x)
        order = np.argsort(self._normals("permuted", x.shape), axis=axis)
        values = np.take_along_axis(x, order, axis).reshape(x.shape)
        if out is None:
            return values
        out[...] = values
        return out

    def permutation(self, x: Any, axis: int = 0) -> Any:
        x = np.arange(x) if np.ndim(x) == 0 else np.asarray(x)
        return x.take(np.argsort(self._normals("permuted", (x.shape[axis],))), axis)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        if isinstance(x, np.ndarray):
            x[...] = self.permutation(x, axis)
        else:
            x[:] = [x[i] for i in self.permutation(len(x))]

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        """Without replacement, the choices are those with the largest Gumbel-perturbed log p."""
        length = int(a) if np.ndim(a) == 0 else np.shape(a)[axis]
        if (
            replace
            or size is None
            or not shuffle
            or length > _LONGEST_TO_ORDER
            or np.prod(size) > (length if p is None else np.count_nonzero(p))
        ):
            return super().choice(a, size, replace, p, axis, shuffle)
        _JUDGE.choice(length, 0, p=p)
        keys = self._normals("choice", (length,))
        if p is not None:
            with np.errstate(divide="ignore"):
                keys = families.gumbel(keys) + np.log(np.asarray(p, float))
        chosen = np.argsort(-keys)[: int(np.prod(size))].reshape(size)
        return chosen if np.ndim(a) == 0 else np.take(a, chosen, axis)


def _shapeless_by_table(quantile: families.Quantile, z: Floats, *shapes: Any) -> Floats:
    return (families.exactly if shapes or z.size < 16 else families.by_table)(quantile, z, *shapes)


def _shape(size: Any, *params: Any) -> tuple[int, ...]:
    if size is None:
        shapes = {np.shape(each) for each in params if not isinstance(each, float | int)}
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    return tuple(map(int, size)) if np.iterable(size) else (int(size),)


def _method(name: str) -> Callable[..., Any]:
    """With the arguments of NumPy's method of that name."""
    own = list(inspect.signature(_FAMILIES[name]).parameters)[2:]
    names = [*own, "size", "dtype", *["method"] * (name == "standard_exponential"), "out"]

    def method(self: Tape, *arguments: Any, **keywords: Any) -> Any:
        if self.is_spent:
            return getattr(self.spare, name)(*arguments, **keywords)
        options = dict(zip(names, arguments, strict=False)) | keywords
        params = {key: options.pop(key) for key in own if key in options}
        return self._from_family(name, params, options)

    return method


_FAMILIES = families.QUICK | families.SLOW
for _name in _FAMILIES:
    setattr(Tape, _name, _method(_name))
