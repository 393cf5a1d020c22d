"""The compiled loop takes the very numbers that NumPy's own methods would."""

import numpy as np
import pytest

from permsdask.kernels import sticks

ONES_TO, ZEROS_TO = np.array([0.0, 1, 30, 90, 200]), np.array([0.0, 150, 260, 300, 300])


def by_numpy(rng, size, masses):
    rows, at_most = np.arange(size), np.zeros((size, 1), dtype=np.int64)
    for j, beyond in enumerate(np.cumsum(masses[::-1])[-2::-1]):
        is_limit = min(masses[j], beyond) == 0
        share = float(beyond == 0) if is_limit else rng.beta(masses[j], beyond, len(rows))
        placed = at_most[:, -1] + rng.binomial(500 - at_most[:, -1], share)
        fits = (placed >= ONES_TO[j + 1]) & (placed <= ONES_TO[-1] + ZEROS_TO[j])
        rows, at_most = rows[fits], np.column_stack((at_most, placed))[fits]
    return rows, at_most[:, 1:]


@pytest.mark.parametrize("is_exported", [True, False])
@pytest.mark.parametrize(
    "masses", [[2, 3, 3, 2, 4], [0.3, 0.2, 1e-4, 0.1, 1e-5], [5, 0, 4, 3, 0], [1e5] * 5]
)
def test_the_stream_is_numpys(masses, is_exported, monkeypatch):
    if not is_exported:
        monkeypatch.setattr(sticks, "_c_samplers", lambda: None)
    ours, theirs = np.random.default_rng(1), np.random.default_rng(1)
    masses = np.array(masses, dtype=float)
    rows, at_most = sticks.fitting_cells(ours, 400, masses, ONES_TO, ZEROS_TO)
    expected_rows, expected = by_numpy(theirs, 400, masses)
    assert len(rows)
    np.testing.assert_array_equal(rows, expected_rows)
    np.testing.assert_array_equal(at_most, expected)
    assert ours.random() == theirs.random()
