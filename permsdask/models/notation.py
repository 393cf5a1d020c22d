"""Distributions written as text, such as "norm:0,1"."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from permsdask.support.arrays import Floats
from permsdask.support.remedies import option


def parse_distribution(text: Any, name: str) -> Any:
    """A SciPy name and its arguments. What is not text is taken to be a distribution already."""
    if not isinstance(text, str):
        return text
    given, (family_name, _, arguments) = option(name, text), text.partition(":")
    try:
        values = [float(part) for part in arguments.split(",")] if arguments else []
    except ValueError:
        values = [np.nan]
    is_finite = np.isfinite(values).all()
    if family_name == "norm" and is_finite and len(values) == 2 and values[1] > 0:
        return Normal(*values)
    if (family := scipy_family(family_name.strip())) is None:
        raise ValueError(
            f"{given}: SciPy has no continuous distribution {family_name!r}. "
            "Write, say, norm:MEAN,SD, logistic:LOCATION,SCALE or uniform:START,WIDTH."
        )
    shapes = family.shapes.split(", ") if family.shapes else []
    form = f"{family.name}:{','.join([*shapes, 'location', 'scale']).upper()}"
    if not is_finite:
        raise ValueError(f"{given} has a parameter that is not a finite number. Write {form}.")
    # With only one of the two, it is too easy to mean the scale and give the location.
    if len(values) not in (len(shapes), len(shapes) + 2):
        raise ValueError(f"{given} has the wrong number of parameters. Write {form}.")
    if np.isnan(family.support(*values)).any():
        raise ValueError(f"{given} has a parameter out of range. The form is {form}.")
    return family(*values)


def scipy_family(name: str, or_discrete: bool = False) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    kinds = stats.rv_continuous, stats.rv_discrete if or_discrete else ()
    return family if isinstance(family, kinds) else None


def is_frozen(given: Any) -> bool:
    """Whether it shows its family and parameters as `stats.norm(0, 1)` does, undocumented."""
    return all(hasattr(given, name) for name in ("dist", "args", "kwds"))


@dataclass(frozen=True)
class Named:
    """One of SciPy's classic distributions, as a saved result keeps it."""

    family: str
    args: tuple[Any, ...]
    keywords: dict[str, Any]

    @classmethod
    def of(cls, given: Any) -> "Named | None":
        """None for any other, such as a user's own."""
        if isinstance(given, Normal):
            return cls("norm", (given.mean, given.sd), {})
        family = given.dist if is_frozen(given) else given
        name = str(getattr(family, "name", None))
        if type(scipy_family(name, or_discrete=True)) is not type(family):
            return None
        if family is given:
            return cls(name, (), {})
        return cls(name, given.args, given.kwds)

    @staticmethod
    def from_record(family: str, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        return scipy_family(family, or_discrete=True)(*args, **keywords)


@dataclass(frozen=True)
class Normal:
    """`scipy.stats.norm(mean, sd)` to the bit, without the second that importing it takes."""

    mean: float
    sd: float

    def __repr__(self) -> str:
        return f"norm({self.mean}, {self.sd})"

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Floats:
        return random_state.standard_normal(size) * self.sd + self.mean

    def cdf(self, x: Floats) -> Any:
        return special.ndtr((x - self.mean) / self.sd)

    def sf(self, x: Floats) -> Any:
        return special.ndtr((self.mean - x) / self.sd)

    def ppf(self, p: Floats) -> Any:
        return special.ndtri(p) * self.sd + self.mean

    def isf(self, p: Floats) -> Any:
        return -special.ndtri(p) * self.sd + self.mean

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf
