"""The dose-response curves that `fit` weighs, with their priors.

P(response) = floor + (1 - floor) (1 - lapse) F((position - mu) / sigma). A falling candidate takes
the failures for its responses.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from permsdask.data.assay import Assay
from permsdask.data.draws import Draws
from permsdask.data.links import LINKS
from permsdask.data.responses import Responses
from permsdask.kernels.dose_response import LINK_NAMES, group_log_likelihoods
from permsdask.models.candidate_starts import start_scores
from permsdask.models.contract import BuiltIn
from permsdask.support.arrays import Floats, Params
from permsdask.support.digest import digest

STRUCTURES = ("same", "parallel", "separate")
RISING_ODDS = 9
MU_SD, SIGMA_MEDIAN, LOG_SIGMA_SD, CORRELATION = 0.75, 0.25, 1.0, 0.5
FLOOR_BETA, LAPSE_BETA = 4, 19
"""The b of a Beta(1, b) prior."""
_VARYING = {"same": (), "parallel": ("mu",), "separate": ("mu", "sigma")}
_LARGEST = np.finfo(float).max


@dataclass(frozen=True, eq=False, repr=False)
class Candidate(BuiltIn):
    """Its coordinates are those that the groups share, then those of each group in turn."""

    assay: Assay
    link: str
    structure: str
    floor: float | None
    """None if it is estimated."""
    has_lapse: bool
    is_falling: bool

    gives_doses = is_checkable = False  # Only `fit` knows the groups that its curves belong to.

    @property
    def shape(self) -> str:
        """Its name, but for the direction."""
        structure = [self.structure] * (len(self.assay.groups) > 1)
        parts = ["floor"] * (self.floor is None) + ["lapse"] * self.has_lapse
        return ", ".join([self.link, *structure, *parts])

    @property
    def name(self) -> str:
        return self.shape + ", falling" * self.is_falling

    @property
    def prior_odds(self) -> float:
        return 1.0 if self.is_falling else RISING_ODDS

    def __repr__(self) -> str:
        return f"Candidate({self.name})"

    def identity(self) -> str:
        assay = self.assay
        return digest(self.name, self.floor, assay.cell_positions, assay.cell_of_row, assay.starts)

    @functools.cached_property
    def _names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Of the shared coordinates, and of a group's own."""
        floor = ("floor",) * (self.floor is None)
        is_own = len(self.assay.groups) > 1 and bool(self.assay.has_control.all())
        shared = ("mu", "sigma") + floor * (not is_own) + ("lapse",) * self.has_lapse
        return shared, _VARYING[self.structure] + floor * is_own

    def coordinates(self) -> int:
        return len(self._names[0]) + len(self.assay.groups) * len(self._names[1])

    def _split(self, u: Floats) -> tuple[Floats, Floats]:
        shared, own = map(len, self._names)
        return u[:, :shared], u[:, shared:].reshape(len(u), len(self.assay.groups), own)

    def _values(self, shared: Floats, own: Floats) -> Params:
        """Each parameter ends in an axis for the groups, of length 1 if they share it."""
        scores = {name: shared[..., i, np.newaxis] for i, name in enumerate(self._names[0])}
        for i, name in enumerate(self._names[1]):
            if name in scores:
                common = math.sqrt(CORRELATION) * scores[name]
                scores[name] = common + math.sqrt(1 - CORRELATION) * own[..., i]
            else:
                scores[name] = own[..., i]
        fixed = np.zeros_like(shared[..., :1])
        return {
            "mu": MU_SD * scores["mu"],
            "sigma": SIGMA_MEDIAN * np.exp(LOG_SIGMA_SD * scores["sigma"].clip(-40, 40)),
            "floor": _beta(scores["floor"], FLOOR_BETA)
            if self.floor is None
            else fixed + self.floor,
            "lapse": _beta(scores["lapse"], LAPSE_BETA) if self.has_lapse else fixed,
        }

    def counts(self, data: Responses) -> tuple[Floats, Floats]:
        """Of each cell: the outcome that rises with the level, and the other."""
        successes = self.assay.pooled(data.successes)
        failures = self.assay.pooled(data.trials) - successes
        return (failures, successes) if self.is_falling else (successes, failures)

    def is_possible(self, data: Responses) -> bool:
        """A control cannot respond without a floor."""
        controls = np.isinf(self.assay.cell_positions)
        return self.floor != 0 or not self.counts(data)[0][controls].any()

    def starts(self, data: Responses) -> tuple[Floats, Floats]:
        priors = FLOOR_BETA if self.floor is None else None, LAPSE_BETA if self.has_lapse else None
        scores = start_scores(*self.counts(data), self.assay.starts, *priors)
        (shared_names, own_names), (starts, tries, groups) = self._names, scores["mu"].shape
        shared = np.stack([scores[name].mean(axis=2) for name in shared_names], axis=2)
        own = np.empty((starts, tries, 1, groups, len(own_names)))
        for i, name in enumerate(own_names):
            own[:, :, 0, :, i] = scores[name]
            if name in shared_names:
                own[..., i] /= math.sqrt(1 - CORRELATION)
                shared[..., shared_names.index(name)] = 0
        # Where mu varies, each group tries its values for itself.
        return (shared[:, :1], own.swapaxes(1, 2)) if "mu" in own_names else (shared, own)

    def group_log_likelihoods(self, shared: Floats, own: Floats, data: Responses) -> Floats:
        values, link = self._values(shared, own), LINKS[self.link]
        slope = link.sd / values["sigma"]
        curves = link.median - slope * values["mu"], slope, values["floor"], values["lapse"]
        cells = self.assay.cell_positions, *self.counts(data)
        return group_log_likelihoods(self.link, curves, self.assay.starts, cells)

    def log_likelihood(self, u: Floats, data: Responses) -> Floats:
        return np.asarray(self.group_log_likelihoods(*self._split(u), data).sum(axis=1))

    def parameters(self, rng: np.random.Generator, u: Floats) -> Params:
        return self._values(*self._split(u))

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        """Tolerances as positions: -inf for the floor's share, and +inf for the lapse's."""
        assay, link = self.assay, LINKS[self.link]
        params = self.parameters(rng, rng.standard_normal((size, self.coordinates())))
        group = np.repeat(assay.group_of_cell[assay.cell_of_row], assay.trials)
        mu, sigma, floor, lapse = (v[:, group] if v.shape[1] > 1 else v for v in params.values())
        x = mu + sigma * (link.noise(rng, (size, n)) - link.median) / link.sd
        x[rng.random((size, n)) < lapse] = np.inf
        x[rng.random((size, n)) < floor] = -np.inf
        t = np.zeros((size, len(assay.levels)))
        t[:, assay.rows] = assay.cell_positions[assay.cell_of_row].clip(-_LARGEST)
        sign = -1 if self.is_falling else 1
        return Draws(sign * x, t=sign * t, params=params)


def _beta(score: Floats, b: float) -> Floats:
    """The quantile of Beta(1, b) at Phi(score)."""
    return np.asarray(-np.expm1(special.log_ndtr(-score.clip(-30, 12)) / b))


def candidates_for(assay: Assay, chance: float | None) -> list[Candidate]:
    structures = STRUCTURES if len(assay.groups) > 1 else STRUCTURES[:1]
    floors = (0.0, None) if chance is None else (chance,)
    choices = itertools.product((False, True), structures, floors, (False, True), LINK_NAMES)
    return [
        Candidate(assay, link, structure, floor, has_lapse, is_falling)
        for is_falling, structure, floor, has_lapse, link in choices
    ]


def describe_priors(assay: Assay, chance: float | None) -> dict[str, str]:
    """In the table's own units, as a methods section would give them."""
    x = "ln(level)" if assay.is_log else "level"
    centre = f"ln({assay.levels_at(np.zeros(1))[0]:.4g})" if assay.is_log else f"{assay.middle:.4g}"
    has_groups, sigma = len(assay.groups) > 1, SIGMA_MEDIAN * assay.span
    whose = ", one for each group" if assay.has_control.all() else ", shared by the groups"
    floor = f"0 or Beta(1, {FLOOR_BETA}){whose * has_groups}"
    priors = {
        "curve": f"floor + (1 - floor) (1 - lapse) F(({x} - mu) / sigma)",
        "F": "probit, logit or cloglog, with median 0 and sd 1",
        "mu": f"normal with mean {centre} and sd {MU_SD * assay.span:.4g}",
        "sigma": f"log-normal with median {sigma:.4g} and log sd {LOG_SIGMA_SD:g}",
        "groups": "same, parallel (mu varies) or separate (both vary); "
        f"correlation {CORRELATION} between groups",
        "floor": floor if chance is None else f"fixed at {chance:g}",
        "lapse": f"0 or Beta(1, {LAPSE_BETA})" + ", shared by the groups" * has_groups,
        "odds": f"rising {RISING_ODDS} : falling 1, and even for every other choice",
    }
    return {name: text for name, text in priors.items() if has_groups or name != "groups"}
