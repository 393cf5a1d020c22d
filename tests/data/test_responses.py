import numpy as np
import pandas as pd
import pytest

from permsdask import Draws, Responses, log_perms


@pytest.mark.parametrize(
    "y", [[0, 1, 1], [False, True, True], [-1, 1, 1], pd.Series([0.0, 1.0, 1.0], index=[5, 2, 0])]
)
def test_codings_of_the_responses(y):
    assert Responses(t=[1, 2, 3], y=y).y.tolist() == [0, 1, 1]


def test_later_changes_to_the_inputs_do_not_reach_the_data():
    t, y = np.array([1.0, 2.0]), np.array([0, 1])
    data = Responses(t, y)
    t[0], y[0] = 9, 1
    assert (data.t[0], data.y[0]) == (1, 0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Responses([1, 2], [0, 2]), r"y\[1\] is 2"),
        (lambda: Responses([1, 2, 3], [-1, 0, 1]), r"y\[0\] is -1"),
        (lambda: Responses([1, 2], [0.5, 1]), r"y\[0\] is 0.5"),
        (lambda: Responses([1, 2], [0, np.nan]), r"y\[1\] is NaN"),
        (lambda: Responses([1, 2], pd.Series([1, pd.NA], dtype="Int64")), r"y\[1\] is NaN"),
        (lambda: Responses([1, None], [0, 1]), r"t\[1\] is NaN"),
        (lambda: Responses(np.ma.array([1, 2], mask=[0, 1]), [0, 1]), r"t\[1\] is masked"),
        (lambda: Responses([1, 2], ["no", "yes"]), "y must hold real numbers"),
        (lambda: Responses([1j, 2], [0, 1]), "t must hold real numbers"),
        (lambda: Responses([1, 2, 3], [0, 1]), "t has 3 values but the responses have 2"),
        (lambda: Responses(np.ones((5, 2)), [0, 1]), r"go in Draws\(x, t="),
        (lambda: Responses([], []), "y is empty"),
        (lambda: Responses([0, 1]), "y is missing"),
        (lambda: Responses([2**53 + 1], [1]), "too large an integer"),
        (lambda: Responses.grouped([1, 2], [1, 6], [5, 5]), "is 6, but row 1 has only 5"),
        (lambda: Responses.grouped([1, 2], [1, -1], [5, 5]), r"successes\[1\] is -1"),
        (lambda: Responses.grouped([1, 2], [1, 1], [5.5, 5]), r"trials\[0\] is 5.5"),
        (lambda: Responses.grouped([1, 2], [1], [5, 5]), "successes has 1 rows"),
        (lambda: Responses.grouped([1], [0], [0]), "at least one trial"),
        (lambda: Responses.grouped([1], [0], [1e15]), "limit is 200,000"),
        (lambda: Responses(y=np.broadcast_to(1, 10**12)), "limit is 200,000"),
        (lambda: Responses(y=np.ones(200_001)), "limit is 200,000"),
        (lambda: Draws(None), "x is None"),
        (lambda: Draws([[1]], params=[1]), "params must be a dict"),
    ],
)
def test_bad_input_names_the_argument_and_the_place(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_values_finer_than_a_double_stay_on_their_side_of_a_threshold():
    above = Responses(t=[2.0**53], y=[0])
    assert log_perms(np.array([[2**53 + 1], [2**53]]), above).tolist() == [0, -np.inf]
    just_over_one = np.nextafter(np.longdouble(1), 2)
    assert log_perms(np.array([[just_over_one]]), Responses(t=[1], y=[0])).tolist() == [0]
