"""Mixtures that follow a bent ridge, and keep small modes."""

from dataclasses import replace

import numpy as np
from scipy import special

from permsdask.sampling import mixture
from permsdask.sampling.mixture import Component, Mixture
from permsdask.support.arrays import Floats

FEWEST_TO_FIT = 24
_SWEEPS = 3


def keeping_modes(u: Floats, w: Floats, old: Mixture, is_bent: bool) -> Mixture:
    """A small mode would be lost among the rest, so the old ones count more alike in the fit."""
    if not u.shape[1]:
        return (Component.prior(1.0, 0),)
    boosted = w
    if len(old) > 1:
        label = mixture.log_ratios(old, u).argmax(axis=0)
        boosted = w / np.sqrt(np.bincount(label, w) + 1e-300)[label]
    components = mixture.fitted(u, boosted := boosted / boosted.sum())
    if is_bent and len(components) == 1:
        components = along_ridge(u[w > 0], boosted[w > 0], 3)
    label = mixture.log_ratios(components, u).argmax(axis=0)
    shares = np.bincount(label, w, len(components)) + 0.2 * np.array([c.share for c in components])
    pairs = zip(components, (shares / shares.sum()).tolist(), strict=True)
    return tuple(replace(component, share=share) for component, share in pairs)


def along_ridge(u: Floats, w: Floats, slices: int) -> Mixture:
    """One component cannot follow a bent ridge. Slices of it can, after a few sweeps of EM."""
    components = mixture.fitted(u, w)
    if len(components) >= slices:
        return components
    spread = u - np.average(u, 0, w)
    # The ridge runs along the coordinate that is the most skewed.
    skews = np.abs(w @ spread**3) / (w @ spread**2) ** 1.5
    order = np.argsort(spread[:, skews.argmax()])
    slice_of = np.empty(len(u), int)
    slice_of[order] = (np.cumsum(w[order]) - w[order]) / w.sum() * slices
    parts = (slice_of == np.arange(slices)[:, np.newaxis]) * w
    for _ in range(_SWEEPS):
        if min(map(effective_count, parts)) < FEWEST_TO_FIT:
            break
        components = tuple(mixture.fitted(u, part, most=1)[0] for part in parts)
        parts = special.softmax(mixture.log_ratios(components, u), axis=0) * w
    return components


def effective_count(w: Floats) -> float:
    return float(w.sum() ** 2 / (w @ w)) if w.any() else 0.0
