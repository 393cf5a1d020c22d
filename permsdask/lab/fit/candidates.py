"""The dose-response curves that `fit` weighs, with their priors.

P(response) = floor + (1 - floor) (1 - lapse) F((position - mu) / sigma). A falling candidate takes
the failures for its responses. Counts are binomial, unless the candidate lets rows scatter
(beta-binomial, with a correlation rho) or batches shift mu (by a normal amount with sd tau sigma).
"""

import functools
import math
import operator
from dataclasses import dataclass

import numpy as np
from scipy import special

from permsdask.data.draws import Draws
from permsdask.data.links import LINKS, ONE_HIT, link_of
from permsdask.data.responses import Responses
from permsdask.lab.assay import Assay
from permsdask.lab.fit.candidate_starts import start_scores
from permsdask.lab.kernels.dose_response import group_log_likelihoods
from permsdask.lab.kernels.scatter import Lots, scattered_log_likelihoods
from permsdask.models.contract import BuiltIn
from permsdask.support.arrays import Floats, Params
from permsdask.support.digest import digest

STRUCTURES = ("same", "parallel", "separate")
RISING_ODDS, AGAINST_WIDE_LAPSE = 9, 20
AGAINST_EQUAL_BATCHES = 4
"""A few batches often agree by chance, and at even odds their intervals are then too narrow."""
MU_SD, SIGMA_MEDIAN, LOG_SIGMA_SD, CORRELATION = 0.75, 0.25, 1.0, 0.5
FLOOR_BETA, LAPSE_BETA, WIDE_LAPSE_BETA, RHO_BETA = 4, 19, 2, 9
"""The b of a Beta(1, b) prior."""
OWN_LAPSE_LOGIT, OWN_LAPSE_SD = -4.0, 2.5
"""So wide that most groups can have next to no lapse, beside a few that have a large one."""
LOW_CORRELATIONS = {"rho": 0.25, "lapse": 0.1}
"""Between groups. Were they higher, sound groups would draw in the intervals of an erratic one."""
TAU_SCALE = 0.5
_VARYING = {"same": (), "parallel": ("mu",), "separate": ("mu", "sigma")}
_MOST_RHO = 0.999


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
    is_lapse_own: bool = False
    rows_scatter: bool = False
    batches_scatter: bool = False

    gives_doses = is_checkable = False  # Only `fit` knows the groups that its curves belong to.

    @property
    def shape(self) -> str:
        """Its name, but for the direction."""
        has_groups = len(self.assay.groups) > 1
        own_lapse = "wide lapse" if self._is_lapse_wide else "own lapse"
        parts = {
            self.link: True,
            self.structure: has_groups,
            "floor": self.floor is None,
            own_lapse if self.is_lapse_own else "lapse": self.has_lapse,
            "scatter": self.rows_scatter,
            "batches": self.batches_scatter,
        }
        return ", ".join(name for name, is_there in parts.items() if is_there)

    @property
    def _is_lapse_wide(self) -> bool:
        """A lone curve's own lapse is there for the rare ceiling that is far below 1."""
        return self.is_lapse_own and len(self.assay.groups) == 1

    @property
    def scatters(self) -> bool:
        return self.rows_scatter or self.batches_scatter

    @property
    def additions(self) -> int:
        """To a plain candidate, which has binomial counts and at most a shared lapse."""
        return self.is_lapse_own + self.rows_scatter + self.batches_scatter

    @functools.cached_property
    def choices(self) -> tuple[object, ...]:
        lapse, scatter = (
            (self.has_lapse, self.is_lapse_own),
            (self.rows_scatter, self.batches_scatter),
        )
        return self.link, self.structure, self.floor, lapse, *scatter

    def is_next_to(self, other: "Candidate") -> bool:
        """Whether they run the same way, and differ by a single choice."""
        differences = sum(map(operator.ne, self.choices, other.choices))
        return differences == 1 and self.is_falling == other.is_falling

    @property
    def name(self) -> str:
        return self.shape + ", falling" * self.is_falling

    @property
    def prior_odds(self) -> float:
        odds = 1.0 if self.is_falling else RISING_ODDS
        if self.assay.has_batches and not self.batches_scatter:
            odds /= AGAINST_EQUAL_BATCHES
        return odds / AGAINST_WIDE_LAPSE if self._is_lapse_wide else odds

    def __repr__(self) -> str:
        return f"Candidate({self.name})"

    def identity(self) -> str:
        assay = self.assay
        design = assay.cell_positions, assay.cell_of_row, assay.starts
        return digest(
            self.name, self.floor, *design, *([assay.batch_of_row] if self.scatters else [])
        )

    @functools.cached_property
    def _names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Of the shared coordinates, and of a group's own."""
        has_groups = len(self.assay.groups) > 1
        is_floor_own = has_groups and bool(self.assay.has_control.all())
        shared = {
            "mu": True,
            "sigma": self.link != ONE_HIT,
            "floor": self.floor is None and not is_floor_own,
            "lapse": self.has_lapse,
            "rho": self.rows_scatter,
            "tau": self.batches_scatter,
        }
        own = dict.fromkeys(_VARYING[self.structure], True) | {
            "floor": self.floor is None and is_floor_own,
            "lapse": self.is_lapse_own and has_groups,
            "rho": self.rows_scatter and has_groups,
        }
        return tuple(filter(shared.get, shared)), tuple(filter(own.get, own))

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
                alike = LOW_CORRELATIONS.get(name, CORRELATION)
                scores[name] = math.sqrt(alike) * scores[name] + math.sqrt(1 - alike) * own[..., i]
            else:
                scores[name] = own[..., i]
        zero = np.zeros_like(shared[..., :1])
        one_hit = LINKS[link_of(ONE_HIT)].sd / self.assay.span
        fixed = {
            "mu": zero,
            "sigma": zero + one_hit,
            "floor": zero + (self.floor or 0),
            "lapse": zero,
        }
        return fixed | {name: self._quantile(name, score) for name, score in scores.items()}

    def _quantile(self, name: str, score: Floats) -> Floats:
        """That of a parameter's prior, at Phi(score)."""
        match name:
            case "mu":
                return MU_SD * score
            case "sigma":
                return np.asarray(SIGMA_MEDIAN * np.exp(LOG_SIGMA_SD * score.clip(-40, 40)))
            case "floor":
                return _beta(score, FLOOR_BETA)
            case "lapse" if self._is_lapse_wide:
                return _beta(score.clip(max=7), WIDE_LAPSE_BETA)
            case "lapse" if self.is_lapse_own:
                return np.asarray(
                    special.expit(OWN_LAPSE_LOGIT + OWN_LAPSE_SD * score.clip(-30, 12))
                )
            case "lapse":
                return _beta(score, LAPSE_BETA)
            case "rho":
                return _beta(score, RHO_BETA).clip(0, _MOST_RHO)
        return np.asarray(-TAU_SCALE * special.ndtri(special.ndtr(-score.clip(-7, 30)) / 2))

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
        lapse_b = WIDE_LAPSE_BETA if self._is_lapse_wide else LAPSE_BETA
        priors = FLOOR_BETA if self.floor is None else None, lapse_b if self.has_lapse else None
        scores = start_scores(*self.counts(data), self.assay.starts, *priors)
        if self.is_lapse_own and not self._is_lapse_wide:
            lapses = special.logit(_beta(scores["lapse"], LAPSE_BETA))
            scores["lapse"] = (lapses - OWN_LAPSE_LOGIT) / OWN_LAPSE_SD
        scores["rho"] = scores["tau"] = np.zeros_like(scores["mu"])
        (shared_names, own_names), (starts, tries, groups) = self._names, scores["mu"].shape
        shared = np.stack([scores[name].mean(axis=2) for name in shared_names], axis=2)
        own = np.empty((starts, tries, 1, groups, len(own_names)))
        for i, name in enumerate(own_names):
            own[:, :, 0, :, i] = scores[name]
            if name in shared_names:
                own[..., i] /= math.sqrt(1 - LOW_CORRELATIONS.get(name, CORRELATION))
                shared[..., shared_names.index(name)] = 0
        # Where mu varies, each group tries its values for itself.
        return (shared[:, :1], own.swapaxes(1, 2)) if "mu" in own_names else (shared, own)

    def group_log_likelihoods(self, shared: Floats, own: Floats, data: Responses) -> Floats:
        values, link = self._values(shared, own), LINKS[link_of(self.link)]
        slope = link.sd / values["sigma"]
        curves = link.median - slope * values["mu"], slope, values["floor"], values["lapse"]
        if self.scatters:
            rho, tau = (values.get(name, np.zeros(1)) for name in ("rho", "tau"))
            lots = _lots(self.assay, data, self.is_falling, self.batches_scatter)
            return scattered_log_likelihoods(
                link_of(self.link), (*curves, rho, link.sd * tau), lots
            )
        cells = self.assay.cell_positions, *self.counts(data)
        return group_log_likelihoods(link_of(self.link), curves, self.assay.starts, cells)

    def log_likelihood(self, u: Floats, data: Responses) -> Floats:
        return np.asarray(self.group_log_likelihoods(*self._split(u), data).sum(axis=1))

    def parameters(self, rng: np.random.Generator, u: Floats) -> Params:
        return self._values(*self._split(u))

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        """Uniform latent values, against each row's own rate as its threshold."""
        assay, link = self.assay, LINKS[link_of(self.link)]
        params = self.parameters(rng, rng.standard_normal((size, self.coordinates())))
        group = assay.group_of_cell[assay.cell_of_row]
        of_row = {name: v[:, group % v.shape[1]] for name, v in params.items()}
        z = (assay.cell_positions[assay.cell_of_row] - of_row["mu"]) / of_row["sigma"]
        if self.batches_scatter and assay.batch_of_row is not None:
            batch = group + len(assay.groups) * assay.batch_of_row
            z += of_row["tau"] * rng.standard_normal((size, batch.max() + 1))[:, batch]
        p = of_row["floor"] + (1 - of_row["floor"]) * (1 - of_row["lapse"]) * link.standard_cdf(z)
        if self.rows_scatter:
            firsts = np.unique(assay.lot_of_row, return_index=True)[1]
            a, b = np.array([p, 1 - p])[..., firsts] * (1 / of_row["rho"][:, firsts] - 1)
            p = rng.beta(a.clip(1e-300), b.clip(1e-300))[:, assay.lot_of_row]
        t = np.zeros((size, len(assay.levels)))
        t[:, assay.rows] = 1 - p if self.is_falling else p
        return Draws(rng.random((size, n)), t=t, params=params)


def _beta(score: Floats, b: float) -> Floats:
    """The quantile of Beta(1, b) at Phi(score)."""
    return np.asarray(-np.expm1(special.log_ndtr(-score.clip(-30, 12)) / b))


@functools.lru_cache(maxsize=16)
def _lots(assay: Assay, data: Responses, is_falling: bool, by_batch: bool) -> Lots:
    lot, firsts = assay.lot_of_row, np.unique(assay.lot_of_row, return_index=True)[1]
    successes, trials = (np.bincount(lot, c[assay.rows]) for c in (data.successes, data.trials))
    counts = (trials - successes, successes) if is_falling else (successes, trials - successes)
    cell = assay.cell_of_row[firsts]
    batch = assay.batch_of_row[firsts] if by_batch and assay.batch_of_row is not None else 0 * cell
    columns = assay.group_of_cell[cell], batch, assay.cell_positions[cell], *counts
    distinct, repeats = np.unique(np.column_stack(columns), axis=0, return_counts=True)
    starts = np.flatnonzero(np.diff(distinct[:, :2], axis=0, prepend=-1).any(axis=1))
    group_starts = np.searchsorted(distinct[starts, 0], np.arange(len(assay.groups) + 1))
    rows = np.ascontiguousarray(np.column_stack((distinct[:, 2:], repeats)))
    return Lots(rows, np.append(starts, len(distinct)), group_starts)
