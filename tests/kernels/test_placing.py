"""Placing thresholds among values, against NumPy's search of the sorted values."""

import numpy as np
import pytest

from permsdask.kernels import placing
from permsdask.kernels.compiling import IN_1D, INT, SHORTS, kernel
from permsdask.kernels.passes import accumulate

SHAPES = {
    "normal": lambda z: z,
    "far from zero": lambda z: 1e6 + z,
    "long tails": lambda z: z**5,
    "Cauchy": lambda z: np.tan(np.pi / 2 * np.tanh(z)),
    "log-normal": lambda z: np.exp(3 * z),
    "negative log-normal": lambda z: -np.exp(3 * z),
}
STRANGE = {
    "many zeros": lambda z: np.where(z < 0.5, 0 * z, z**5),
    "tied": np.round,
    "subnormal": lambda z: 1e-312 * z**5,
    "nearly overflowing": lambda z: 1.7e308 * np.tanh(z**5),
    "infinite below": lambda z: np.where(z < -1, -np.inf, z),
    "infinite": lambda z: np.where(abs(z) > 1, np.inf * z, z),
    "a few roundings apart": lambda z: 1 + 2e-16 * z,
    "all below": lambda z: -1e9 - abs(z),
    "all above": lambda z: 1e9 + abs(z),
    "one value": lambda z: 1 + 0 * z,
}


@kernel(IN_1D, IN_1D, placing.ROOM)
def place(values, points, room):
    placing.place(values, points, room)


@kernel(SHORTS, INT)
def running_totals(counts, stop):
    accumulate(counts, stop)


@pytest.mark.parametrize("n", [1, 7, 24, 150, placing.LONGEST_UNSORTED + 1])
def test_points_of_any_shape_among_values_of_any_shape(n):
    rng, shapes = np.random.default_rng(n), (SHAPES | STRANGE).values()
    for of_values in shapes:
        for of_points in shapes:
            values, points = of_values(rng.normal(size=n)), of_points(rng.normal(size=n + 3))
            points[0] = rng.choice([values[0], points[0]])
            ordered, room = np.sort(values), placing.room_for(n, len(points))
            place(ordered if n > placing.LONGEST_UNSORTED else values, points, room)
            assert room[-1][: n + 3].tolist() == ordered.searchsorted(points, "right").tolist()


@pytest.mark.parametrize("shape", SHAPES)
def test_most_values_share_their_bucket_with_less_than_a_vector(shape):
    rng, room, shares = np.random.default_rng(1), placing.room_for(200, 200), []
    for values, points in SHAPES[shape](rng.normal(size=(50, 2, 200))):
        place(values, points, room)
        sizes = np.diff(room[1][:204])
        shares.append(sizes[sizes <= 8].sum() / 200)
    assert np.mean(shares) > 0.9


def test_exact_zeros_and_far_points_leave_the_other_values_well_spread():
    rng, room = np.random.default_rng(1), placing.room_for(200, 200)
    values, points = rng.normal(size=(2, 200))
    values[12::50], points[0] = 0, 1e6
    place(values, points, room)
    assert np.count_nonzero(np.diff(room[1][:204])) > 80


def test_running_totals_stop_with_the_vector():
    counts = np.random.default_rng(2).integers(0, 5000, 40, np.int32)
    expected = [*counts[:24].cumsum(), *counts[24:]]
    running_totals(counts, 17)
    assert counts.tolist() == expected
