"""Freeze the trials' noise, and a simulator becomes a closed form.

At a fixed set of points for the noise, its values are a function of its coordinates alone, and
their weighted distribution function is close to its curve. The points are a Hammersley set, a
quarter of which is stretched and weighted for that, so that the curve has tails.

That needs each value to come from its own trial's noise. Noise that is out of the tape's reach, or
whose values are sorted, is frozen at ordinary random numbers instead, and needs many more.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from permsdask.reductions.weighing import strata_of
from permsdask.simulators import probing
from permsdask.simulators.replay import Layout, Replay, Subject, Untapeable, agree
from permsdask.support.arrays import Floats, Ints, Params

# A stretched point has this much more squared length than usual, on average. In one dimension, it
# reaches three times as far.
_EXCESS = 8
_FEWEST_POINTS, _MOST_POINTS = 32, 1024
# Random points leave an error of about one over the root of this in the posterior, in sds.
_RANDOM_POINTS_A_TRIAL = 4


@dataclass(frozen=True)
class FrozenNoise:
    """Checkpoints keep it."""

    layout: Layout
    """That of a call for `width` values."""
    width: int
    z: Floats
    """A row for each of the calls that one draw takes."""
    weights: Floats
    """Of the values of those calls, side by side. Each stratum's sum to 1."""
    floor: float
    """A probability below this may lie beyond every point."""
    is_weighted: bool

    def fields(self, subject: Subject, u: Floats) -> Params:
        """Those of a draw for each row of u."""
        calls = len(self.z)
        replay = Replay(subject._replace(width=self.width), self.layout)
        z = np.broadcast_to(self.z, (len(u), *self.z.shape)).reshape(len(u) * calls, -1)
        fields = replay(u.repeat(calls, axis=0), z)
        x = fields.pop("x").reshape(len(u), -1)
        return {"x": x} | {name: values[::calls] for name, values in fields.items()}


def freeze(subject: Subject, layout: Layout, fineness: int) -> FrozenNoise:
    """For values that are independent given the coordinates. `fineness` multiplies the points,
    and the squared length that is added to the stretched ones."""
    n = subject.data.n
    owners = owners_of_noise(subject, layout)
    if owners is None:
        return _at_random_numbers(subject, layout, _RANDOM_POINTS_A_TRIAL * fineness)

    dimension = len(owners) // n
    # The error of a log likelihood is about the root of n over the points, in one dimension.
    # It also grows with the rows, each of which costs as much as a point.
    wanted = 2 ** math.ceil(math.log2(max(2 * dimension * math.sqrt(n), len(subject.data.trials))))
    points = fineness * min(max(wanted, _FEWEST_POINTS), _MOST_POINTS)
    resized = subject._replace(width=points)
    if other := probing.at_width(resized, layout):
        other_owners = other.owners(points, in_turn=True)
        if _values_follow_noise([Replay(subject, layout), Replay(resized, other)], dimension):
            return _at_points(other, other_owners, [np.arange(points)], fineness)

    calls = math.ceil(points / min(_trials_by_stratum(subject)))
    strata = strata_of(subject.data, calls * n)
    columns = [np.arange(calls * n)[stratum.columns] for stratum in strata]
    return _at_points(layout, owners, columns, fineness)


def owners_of_noise(subject: Subject, layout: Layout) -> Ints | None:
    """The trial of each column of z, if each has as many, and its value depends on those alone."""
    n = subject.data.n
    owners = layout.owners(n, in_turn=True)
    if layout.is_opaque or not len(owners) or np.ptp(np.bincount(owners, minlength=n)):
        return None
    return owners if _values_follow_noise([Replay(subject, layout)], len(owners) // n) else None


def _values_follow_noise(replays: list[Replay], dimension: int) -> bool:
    """Whether trials of a stratum that are given the same noise get the same value.

    Each trial gets one of two points. The noise is wide, as that of the stretched points is.
    """
    rng = np.random.default_rng(3)
    u = rng.standard_normal((4, replays[0].layout.shared))
    points = 2 * rng.standard_normal((len(u), 2, dimension))
    found: dict[tuple[int, int], list[Floats]] = {}
    for replay in replays:
        n = replay.subject.n
        owners = replay.layout.owners(n, in_turn=True)
        if len(owners) != n * dimension:
            return False
        point_of_trial = rng.integers(2, size=n)
        try:
            x = replay(u, _as_rows_of_z(points[:, point_of_trial], owners))["x"]
        except Untapeable:
            return False
        data = replay.subject.data
        stratum_of_trial = np.resize(data.stratum_of_row.repeat(data.trials), n)
        kinds = 2 * stratum_of_trial + point_of_trial
        for kind in np.unique(kinds).tolist():
            found.setdefault(kind, []).append(np.asarray(x[:, kinds == kind], float))
    pooled = (np.hstack(parts) for parts in found.values())
    return all(agree({"x": x.min(axis=1)}, {"x": x.max(axis=1)}) for x in pooled)


def _as_rows_of_z(points: Floats, owners: Ints) -> Floats:
    """From the axes call, trial, dimension. The seed, in the last column, is not used."""
    z = np.zeros((len(points), len(owners) + 1))
    z[:, np.argsort(owners, kind="stable")] = points.reshape(len(points), -1)
    return z


def _at_points(layout: Layout, owners: Ints, strata: list[Ints], fineness: int) -> FrozenNoise:
    """`strata` has each one's columns among the values of all the calls."""
    width = int(owners.max()) + 1
    dimension = len(owners) // width
    stretch = math.sqrt(1 + _EXCESS * fineness / dimension)
    points = np.empty((sum(map(len, strata)), dimension))
    weights = np.empty(len(points))
    for columns in strata:
        far = len(columns) // 4
        near = len(columns) - far
        own = np.vstack((_hammersley(near, dimension), stretch * _hammersley(far, dimension)))
        log_ratio = (own**2).sum(axis=1) * (1 - stretch**-2) / 2 - dimension * math.log(stretch)
        points[columns] = own
        weights[columns] = special.softmax(-np.logaddexp(math.log(near / far), log_ratio))
    reach = stretch * special.ndtri(2 / min(map(len, strata)))
    return FrozenNoise(
        layout=layout,
        width=width,
        z=_as_rows_of_z(points.reshape(-1, width, dimension), owners),
        weights=weights.clip(1e-250),
        floor=max(float(special.ndtr(reach)), 1e-250),
        is_weighted=True,
    )


def _hammersley(count: int, dimension: int) -> Floats:
    """Normal points: the first coordinate is evenly spaced, and the others are Sobol's."""
    # None is at exactly zero, which an infinite scale would turn into NaN.
    uniform = (np.arange(count)[:, np.newaxis] + 0.4999) / count
    if dimension > 1:
        from scipy.stats import qmc  # Slow to import.

        sobol = qmc.Sobol(dimension - 1, rng=0).random_base2(math.ceil(math.log2(count)))
        uniform = np.hstack((uniform, sobol[:count]))
    return np.asarray(special.ndtri(uniform))


def _at_random_numbers(subject: Subject, layout: Layout, times: int) -> FrozenNoise:
    n = subject.data.n
    trials = _trials_by_stratum(subject)
    times = max(times, math.ceil(4 * _FEWEST_POINTS / min(trials)))
    width = n
    # One call is quicker than several.
    if layout.takes_larger_n and (
        wide := probing.at_width(subject._replace(width=times * n), layout)
    ):
        layout = wide
        width = times * n
    return FrozenNoise(
        layout=layout,
        width=width,
        z=np.random.default_rng(9).standard_normal((times * n // width, layout.local)),
        weights=equal_weights(subject, times * n),
        floor=0.5 / (times * max(trials)),
        is_weighted=False,
    )


def equal_weights(subject: Subject, width: int) -> Floats:
    data = subject.data
    stratum_of_value = np.resize(data.stratum_of_row.repeat(data.trials), width)
    return 1 / np.bincount(stratum_of_value)[stratum_of_value]


def _trials_by_stratum(subject: Subject) -> list[int]:
    return [int(subject.data.trials[stratum.rows].sum()) for stratum in strata_of(subject.data)]
