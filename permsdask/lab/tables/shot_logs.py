"""Whether a log of shots, as `next` reads it, holds one sensitivity test or several.

Such a log has dates, operators, sides and step sizes, which matter only if they respond unalike.
Its levels seldom repeat, so the shots are compared through a curve: by a likelihood ratio test of
one logistic curve against a shifted one for each of a column's values.
"""

from collections import Counter

import numpy as np

from permsdask.lab.tables.arithmetic import Outcomes
from permsdask.lab.tables.names import kind_of
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats

FIRST_SHOTS = 8  # A sensitivity test may take so many to bracket its median.
# The test is at 0.1%, since it is made after every shot, and so few shots flatter a further curve.
_Z = 3.09
# A weak prior on each coefficient, since a few shots can often be separated perfectly.
_PRIOR_SD, _NEWTON_STEPS = 5.0, 15


def is_of_one_test(table: Table, roles: Roles, outcomes: Outcomes, column: int) -> bool:
    """A value with only a few shots, such as a day that has just begun, is no test of its own."""
    if roles.response is None or roles.level is None or kind_of(table.names[column]) == "group":
        return False
    values, levels = table.column(column), roles.levels(table)
    tests = [value for value, rows in Counter(values).items() if rows > FIRST_SHOTS]
    if len(tests) < 2:
        return True
    members = np.array([[value == test for test in tests] for value in values])
    rows = members.any(axis=1)
    ordered = np.sort(levels[rows])
    ranks = ordered.searchsorted(levels[rows], "left") + ordered.searchsorted(levels[rows], "right")
    scores = (ranks - ranks.mean()) / (ranks.std() or 1)
    counts = np.array(outcomes.successes)[rows], np.array(outcomes.trials)[rows]
    apart = _log_likelihood(np.column_stack((scores, members[rows])), *counts)
    together = _log_likelihood(np.column_stack((scores, np.ones(len(scores)))), *counts)
    # Wilson and Hilferty's quantile of chi-squared: importing SciPy takes longer than reading.
    df = len(tests) - 1
    return bool(2 * (apart - together) < df * (1 - 2 / (9 * df) + _Z * np.sqrt(2 / (9 * df))) ** 3)


def _log_likelihood(design: Floats, responses: Floats, trials: Floats) -> float:
    """Of a logistic regression at its mode. A row's response is that of all its trials."""
    coefficients, prior = np.zeros(design.shape[1]), np.eye(design.shape[1]) / _PRIOR_SD**2
    for _ in range(_NEWTON_STEPS):
        p = (1 + np.tanh(design @ coefficients / 2)) / 2
        score = design.T @ (trials * (responses - p)) - prior @ coefficients
        coefficients += np.linalg.solve(design.T * (trials * p * (1 - p)) @ design + prior, score)
    return -float(trials @ np.logaddexp(0, (1 - 2 * responses) * (design @ coefficients)))
