"""A mixture of normal or t components, fitted to weighted points whose prior is N(0, I).

A component differs from the prior only in the directions where the points plainly do, so that
noise in its many other directions costs nothing.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from permsdask.support.arrays import Array, Floats

# Of the t distributions in an importance proposal.
DEGREES = 8
# Points are split in two where that explains this share of their variance along some line.
# For a normal it is 0.64, and for a uniform 0.75.
_SEPARATED = 0.8
_MOST_COMPONENTS, _MOST_LINES, _FEWEST_POINTS = 8, 32, 8


@dataclass(frozen=True)
class Component:
    """It has the given scale along each row of `directions`, and 1 across them."""

    share: float
    centre: Floats
    directions: Floats
    scales: Floats
    is_heavy: bool = False
    """If so it is a t, and not a normal, along its directions."""

    @classmethod
    def prior(cls, share: float, dimension: int) -> "Component":
        return cls(share, np.zeros(dimension), np.zeros((0, dimension)), np.zeros(0))

    def offsets(self, rng: np.random.Generator, size: int) -> Floats:
        """Draws, less the centre."""
        normal, scales = rng.standard_normal((size, len(self.centre))), self.scales
        if self.is_heavy:
            scales = scales * t_scales(rng, DEGREES, (size, 1))
        return np.asarray(normal + (normal @ self.directions.T * (scales - 1)) @ self.directions)

    def log_ratio(self, u: Floats) -> Floats:
        """log(share * density / prior)."""
        along = (u - self.centre) @ self.directions.T
        white, rank = _squares(along / self.scales), len(self.scales)
        own = log_t(white, rank, DEGREES) if self.is_heavy else -white / 2
        shift = u @ self.centre - self.centre @ self.centre / 2
        constant = math.log(self.share) - np.log(self.scales).sum()
        return np.asarray(constant + shift + own + _squares(along) / 2)


Mixture = tuple[Component, ...]


def t_scales(rng: np.random.Generator, degrees: int, shape: tuple[int, ...]) -> Floats:
    """What turns normal vectors into t ones."""
    return np.sqrt(degrees / rng.chisquare(degrees, shape))


def log_t(squares: Floats, rank: int, degrees: int) -> Floats:
    """The standard t's log density at a squared distance, less the standard normal's constant."""
    constant = math.lgamma((degrees + rank) / 2) - math.lgamma(degrees / 2)
    constant -= rank / 2 * math.log(degrees / 2)
    return constant - (degrees + rank) / 2 * np.log1p(squares / degrees)


def log_ratios(mixture: Mixture, u: Floats) -> Floats:
    """A row for each component."""
    return np.stack([component.log_ratio(u) for component in mixture])


def log_ratio(mixture: Mixture, u: Floats) -> Floats:
    """log(mixture / prior)."""
    return np.asarray(np.logaddexp.reduce(log_ratios(mixture, u)))


def labels(mixture: Mixture, rng: np.random.Generator, size: int) -> Array:
    return np.searchsorted(np.cumsum([each.share for each in mixture])[:-1], rng.random(size))


def draw(mixture: Mixture, rng: np.random.Generator, size: int) -> Floats:
    u, chosen = np.empty((size, len(mixture[0].centre))), labels(mixture, rng, size)
    for label, component in enumerate(mixture):
        rows = np.flatnonzero(chosen == label)
        u[rows] = component.centre + component.offsets(rng, len(rows))
    return u


def broadened(mixture: Mixture) -> Mixture:
    """For tails that a fit misses. No direction becomes wider than the prior by it."""
    return tuple(replace(c, scales=np.minimum(2.5 * c.scales, c.scales.clip(1))) for c in mixture)


def fitted(u: Floats, w: Floats, least: int = 1, most: int = _MOST_COMPONENTS) -> Mixture:
    """A component for each cluster of points, and `least` even without a gap between them. The
    shares sum to that of `w`."""
    clusters, components = [np.flatnonzero(w > 0)], list[Component]()
    while clusters:
        some = clusters.pop(0)
        component = _component(u[some], w[some])
        count = len(components) + len(clusters) + 1
        needed = 0 if count < least else _SEPARATED
        p = w[some] / component.share
        side = _best_split(u[some], p, component, needed) if count < most else None
        if side is None:
            components.append(component)
        else:
            clusters += some[side], some[~side]
    return tuple(components)


def _component(u: Floats, w: Floats) -> Component:
    share, p = float(w.sum()), w / w.sum()
    effective, centre = 1 / float(p @ p), p @ u
    spread = u - centre
    variance = p @ spread**2
    # A covariance needs several points for each coordinate, so take those that stand out most.
    surprise = centre**2 + variance - np.log(variance + 1e-300)
    chosen = np.argsort(-surprise)[: max(int(effective / 6), 1)]
    some = spread[:, chosen]
    variances, vectors = np.linalg.eigh(some.T @ (some * p[:, np.newaxis]))
    # What chance alone would give, by Marchenko and Pastur.
    noise = math.sqrt(len(chosen) / effective) + 2 / math.sqrt(effective)
    scales = np.sqrt(np.maximum(variances, 1e-14 * variances.max(initial=0) + 1e-24))
    plain = np.abs(scales - 1) > min(noise, 0.7)
    directions = np.zeros((int(plain.sum()), u.shape[1]))
    directions[:, chosen] = vectors.T[plain]
    if u.shape[1] > len(chosen):
        centre[np.setdiff1d(np.flatnonzero(centre**2 * effective < 9), chosen)] = 0
    return Component(share, centre, directions, scales[plain])


def _best_split(u: Floats, p: Floats, component: Component, needed: float) -> Array | None:
    """Otsu's criterion, along the component's directions and the coordinates that vary most."""
    fewest = max(_FEWEST_POINTS, 2 * min(u.shape[1], _MOST_LINES))
    if len(u) < 2 * fewest + 2 or not u.shape[1]:
        return None
    spread = u - p @ u
    widest = np.argsort(-(p @ spread**2))[:_MOST_LINES]
    lines = np.hstack((spread[:, widest], spread @ component.directions[-_MOST_LINES:].T)).T
    order = np.argsort(lines, axis=1)
    ordered, weights = np.take_along_axis(lines, order, axis=1), p[order]
    mass, moment = (np.cumsum(v, axis=1)[:, fewest:-fewest] for v in (weights, weights * ordered))
    total = (lines**2 @ p)[:, np.newaxis]
    explained = moment**2 / np.maximum(mass * (1 - mass) * total, 1e-300)
    explained[np.minimum(mass, 1 - mass) < 4 * (p @ p)] = 0
    line, cut = np.unravel_index(explained.argmax(), explained.shape)
    if explained[line, cut] <= needed:
        return None
    side = lines[line] <= ordered[line, fewest + cut]
    return None if side.all() else np.asarray(side)


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
